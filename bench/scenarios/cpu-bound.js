import { availableParallelism } from 'node:os';
import { stepsFor } from '../burn.js';
import { drainBacklog } from '../passes.js';

const JOB_MS = 5;

export const cpuBound = {
  name: 'cpu-bound',
  title: 'jobs of 5 ms of CPU',
  settings: { warmUp: 100, jobs: 250 },
  sides: {
    troupe: { jobs: 500 },
    bullmq: {},
    // What a user who minds the event loop would choose.
    'bullmq-serial': { library: 'bullmq', concurrency: 1 },
    'bullmq-threads': {
      library: 'bullmq',
      workerThreads: true,
      // Two for each core, so that one works while the other waits for Redis.
      concurrency: 2 * Math.min(availableParallelism(), 4),
      jobs: 500,
    },
    'bee-queue': {},
  },
  columns: ['loopDelayP99Ms', 'loopDelayMaxMs'],
  targets: [{ against: 'bullmq', atLeast: 1.8 }],

  async pass(stage) {
    await stage.fill(0, stage.total);
    const worker = stage.spawn({ burnSteps: stepsFor(JOB_MS), watchLoop: true });
    const figures = await drainBacklog(stage, worker);
    return { ...figures, ...(await worker.call('loopDelay')) };
  },
};
