import { setTimeout as sleep } from 'node:timers/promises';

const SETTLE_MS = 1000;
const WATCH_MS = 2000;

const limitsOf = (side, megabytes) => [
  { side, figure: 'cpuPercent', atMost: 1 },
  { side, figure: 'peakMemoryMb', atMost: megabytes },
  { side, figure: 'readyMs', atMost: 1000 },
];

export const idle = {
  name: 'idle',
  title: 'a worker with nothing to do',
  settings: { warmUp: 0, jobs: 1 },
  sides: {
    troupe: { runtime: { threads: 2 } },
    'troupe-compact': { library: 'troupe', runtime: { threads: 2, topology: 'compact' } },
    bullmq: {},
    'bee-queue': {},
  },
  columns: ['readyMs', 'cpuPercent', 'connections'],
  targets: [...limitsOf('troupe', 200), ...limitsOf('troupe-compact', 130)],

  async pass(stage) {
    const { scale } = stage.side;
    const worker = stage.spawn();
    const readyMs = await worker.call('work');
    await sleep(SETTLE_MS * scale);
    const start = await stage.read();
    await sleep(WATCH_MS * scale);
    const end = await stage.read();
    const footprint = await stage.footprint(end);

    // A worker that had stopped would idle very well.
    await stage.fill(0, stage.total);
    await stage.finish(worker);
    await stage.audit(worker);

    const seconds = (end.at - start.at) / 1000;
    const cpuPercent = (100 * (end.cpu - start.cpu)) / 1e6 / seconds;
    return { seconds, readyMs, cpuPercent, ...footprint };
  },
};
