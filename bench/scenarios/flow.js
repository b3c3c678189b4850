export const flow = {
  name: 'flow',
  title: 'adding in bulks of 50 and draining at once',
  settings: { bulk: 50, warmUp: 5000 },
  sides: { troupe: { jobs: 100_000 }, bullmq: { jobs: 12_000 }, 'bee-queue': { jobs: 20_000 } },
  targets: [{ against: 'bullmq', atLeast: 6 }],

  async pass(stage) {
    const { warmUp } = stage.side;
    // Two processes, so that a peer's producer does not take its worker's only thread.
    const [worker, producer] = [stage.spawn(), stage.spawn()];
    await Promise.all([worker.call('work'), producer.call('connect')]);
    await producer.call('add', 0, warmUp);
    await stage.finish(worker, warmUp);

    const start = await stage.read();
    await producer.call('add', warmUp, stage.total);
    await stage.finish(worker);
    const figures = await stage.since(start);
    await stage.audit(worker);
    return figures;
  },
};
