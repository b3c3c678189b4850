import { QueueStore } from '../../dist/store/queue-store.js';
import { take } from '../../dist/store/take.js';
import { idsOf } from '../client/queues.js';
import { Holder } from '../support/holder.js';

/** Adds a job for each id. A letter and digits, such as `a1`, make a job whose key is the letter. */
export function put(queue, ids, options = {}) {
  const jobs = ids.split(' ').map((id) => {
    return { name: 'job', options: { id, key: /^([a-z])\d+$/.exec(id)?.[1], ...options } };
  });
  return queue.addBulk(jobs);
}

/** Takes every job that may start now, and holds them. */
export async function takeAll(holder) {
  const held = [];
  await holder.drain((jobs) => held.push(...jobs));
  return held;
}

/** Completes jobs one at a time until none may start, and gives their ids as `put` takes them. */
export async function runAll(holder) {
  const ran = [];
  for (let jobs; (jobs = await holder.take()).length > 0; ran.push(...jobs)) await holder.ack(jobs);
  return named(ran);
}

export const named = (jobs) => idsOf(jobs).join(' ');

/** The whole reply to a take, where `Holder.take` gives only the jobs. */
export function ask(holder, count = 1) {
  const request = { lease: ++holder.lastLease, count, acceptsSuspect: false };
  return holder.connection.call(take(holder.store, holder.consumer, request));
}

/** Another consumer of the same queue. */
export function another({ connection, store }, group = undefined) {
  return new Holder(connection, QueueStore.of(store.prefix, store.queue, group));
}

/** The keys of the queue `q`, without their common start. */
export async function storedParts(scope) {
  const base = scope.key('q', '');
  return (await scope.raw().keys(`${base}*`)).map((key) => key.slice(base.length)).sort();
}
