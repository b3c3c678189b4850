import { newHolder } from '../support/holder.js';
import { newLedger } from '../support/ledger.js';

/** The queue `q` with no runtime, and a holder with which the test plays the worker's part. */
export async function byHand(scope, options = {}) {
  const client = await scope.connect();
  return { scope, client, queue: client.queue('q', options), holder: newHolder(scope) };
}

/** The queue `q`, worked by a runtime with the handlers of this folder. */
export async function worked(scope, queueConfig = {}, config = {}) {
  const ledger = newLedger();
  const handlers = ledger.module(new URL('./handlers.js', import.meta.url));
  const queues = { q: { handlers, backoff: { delayMs: 0, jitterMs: 0 }, ...queueConfig } };
  const runtime = await scope.start({ ...LIGHT, queues, ...config });
  return { scope, ledger, runtime, queue: runtime.queue('q') };
}

/** The runtime that starts soonest. */
export const LIGHT = { topology: 'compact', threads: 1 };

export const counts = (given = {}) => {
  return { waiting: 0, delayed: 0, active: 0, dead: 0, completed: 0, ...given };
};

export const range = (length) => Array.from({ length }, (_, n) => n);
export const idsOf = (jobs) => jobs.map(({ id }) => id);

/** Adds jobs whose data is 0, 1, 2…, and gives their ids. */
export async function fill(queue, count, options = undefined, nameOf = () => 'job') {
  return idsOf(
    await queue.addBulk(range(count).map((n) => ({ name: nameOf(n), data: n, options }))),
  );
}

/** Every page of a list. */
export async function pagesOf(queue, options) {
  const pages = [];
  let cursor = null;
  do {
    const page = await queue.list({ ...options, cursor });
    pages.push(page.jobs);
    cursor = page.cursor;
  } while (cursor !== null);
  return pages;
}

/** The events up to and including the first that `isLast` accepts. */
export async function eventsUntil(events, isLast) {
  const seen = [];
  for await (const event of events) {
    seen.push(event);
    if (isLast(event, seen.length)) break;
  }
  return seen;
}

/** How often Redis has run each command, in scripts too, since its statistics were last reset. */
export async function commandCounts(raw) {
  const stats = [...(await raw.info('commandstats')).matchAll(/^cmdstat_(\S+?):calls=(\d+)/gm)];
  const others = stats.filter(([, name]) => !/^(info|config)/.test(name));
  return Object.fromEntries(others.map(([, name, calls]) => [name, Number(calls)]));
}
