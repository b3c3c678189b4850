import type { Client } from '../client/client.js';
import type { QueueStatus } from '../client/queue.js';
import type { WorkerInfo } from '../client/workers.js';
import { DEFAULT_GROUP } from '../store/keys.js';

/** One consumer group of one queue. */
export interface QueueRow extends QueueStatus {
  queue: string;
  group: string;
  /** The live processes that take its jobs, and how many they can run at once. */
  workers: number;
  slots: number;
}

export async function readRows(
  source: Pick<Client, 'queue'>,
  queue: string,
  alive: WorkerInfo[],
): Promise<QueueRow[]> {
  // The group is always named, because a runtime would otherwise choose its own.
  const statusOf = (group: string): Promise<QueueStatus> => source.queue(queue, { group }).status();
  const usual = await statusOf(DEFAULT_GROUP);
  const takers = alive
    .flatMap((worker) => worker.queues)
    .filter(({ name, consumed }) => consumed && name === queue);
  return Promise.all(
    usual.groups.map(async (group) => {
      const own = takers.filter((taker) => taker.group === group);
      const slots = own.reduce((sum, { concurrency }) => sum + concurrency, 0);
      const status = group === DEFAULT_GROUP ? usual : await statusOf(group);
      return { queue, group, ...status, workers: own.length, slots };
    }),
  );
}
