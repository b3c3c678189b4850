/** The set of a prefix's queue names, which spares `listQueues` a scan of the keyspace. */
import type { Command } from './connection.js';
import { prefixKey } from './keys.js';
import type { QueueStore } from './queue-store.js';

export function registerQueue(store: QueueStore): Command<unknown> {
  return { send: (client) => client.sadd(prefixKey(store.prefix, 'queues'), store.queue) };
}

export function scanQueueNames(prefix: string, cursor: string): Command<[string, string[]]> {
  return { send: (client) => client.sscan(prefixKey(prefix, 'queues'), cursor, 'COUNT', 1000) };
}

export function unregisterQueue(prefix: string, queue: string): Command<unknown> {
  return { send: (client) => client.srem(prefixKey(prefix, 'queues'), queue) };
}
