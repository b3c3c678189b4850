import type { QueueStatus } from '../client/queue.js';
import type { WorkerInfo } from '../client/workers.js';
import { findConcerns, type Concern } from './concerns.js';
import type { DashboardSource } from './options.js';
import { describePipeline, type Pipeline } from './pipeline.js';

const MAX_QUEUES = 200;
const MAX_WORKERS = 200;

/** One consumer group of one queue. */
export interface QueueRow extends QueueStatus {
  queue: string;
  group: string;
  /** The live processes that take its jobs, and how many they can run at once. */
  workers: number;
  slots: number;
}

export interface Overview {
  rows: QueueRow[];
  queues: { total: number; matching: number; shown: number };
  workers: (WorkerInfo & { pipeline: Pipeline })[];
  workerCount: { total: number; alive: number };
  pipeline: Pipeline;
  concerns: Concern[];
}

/** The queues whose names contain `match`. The one that is `open` is never left out. */
export async function readOverview(
  source: DashboardSource,
  match: string,
  open: string | null,
): Promise<Overview> {
  const [all, workers] = await Promise.all([source.listQueues(), source.listWorkers()]);
  const matching = all.filter((name) => name.toLowerCase().includes(match.toLowerCase()));
  const names = matching.slice(0, MAX_QUEUES);
  const queues = { total: all.length, matching: matching.length, shown: names.length };
  if (open !== null && all.includes(open) && !names.includes(open)) names.push(open);

  const alive = workers.filter((worker) => worker.alive);
  const rows = (await Promise.all(names.map((name) => readRows(source, name, alive)))).flat();
  return {
    rows,
    queues,
    workers: [...alive, ...workers.filter((worker) => !worker.alive)]
      .slice(0, MAX_WORKERS)
      .map((worker) => ({ ...worker, pipeline: describePipeline([worker], rows) })),
    workerCount: { total: workers.length, alive: alive.length },
    pipeline: describePipeline(alive, rows),
    concerns: findConcerns(rows, workers),
  };
}

async function readRows(
  source: DashboardSource,
  queue: string,
  alive: WorkerInfo[],
): Promise<QueueRow[]> {
  // The group is always named, because a runtime would otherwise choose its own.
  const statusOf = (group: string): Promise<QueueStatus> => source.queue(queue, { group }).status();
  const usual = await statusOf('default');
  const takers = alive
    .flatMap((worker) => worker.queues)
    .filter(({ name, consumed }) => consumed && name === queue);
  return Promise.all(
    usual.groups.map(async (group) => {
      const own = takers.filter((taker) => taker.group === group);
      const slots = own.reduce((sum, { concurrency }) => sum + concurrency, 0);
      const status = group === 'default' ? usual : await statusOf(group);
      return { queue, group, ...status, workers: own.length, slots };
    }),
  );
}
