const JOBS_PER_SECOND = 1000;

export const latency = {
  name: 'latency',
  title: 'from add to the start of the handler, at 1,000 jobs/s',
  settings: { timeStarts: true, warmUp: 1500, jobs: 2000 },
  sides: { troupe: {}, bullmq: {}, 'bee-queue': {} },
  columns: ['latencyP50Ms', 'latencyP99Ms'],
  targets: [
    { figure: 'latencyP50Ms', against: 'bullmq', atMost: 1 },
    { figure: 'latencyP99Ms', against: 'bullmq', atMost: 1 },
  ],

  async pass(stage) {
    const app = stage.spawn();
    await app.call('work');
    await app.call('connect');
    const [start] = await Promise.all([
      stage.warmedUp(app),
      app.call('addSteadily', JOBS_PER_SECOND),
    ]);
    await stage.finish(app);
    const figures = await stage.since(start);
    await stage.audit(app);
    return { ...figures, ...(await app.call('latency')) };
  },
};
