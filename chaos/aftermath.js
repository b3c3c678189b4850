// What is left in Redis and in the workers when the faults are over.
import { CONCURRENCY, PREFIX, QUEUE } from './settings.js';

export const BASE = `{${PREFIX}:${QUEUE}}:`;
const PATIENCE_MS = 30_000;
const UNFINISHED =
  /^(stream:\d|delayed|returned|suspects|lines|lined|gaps|throttled|keys|consumers|leases:.*)$/;
const SIZE_COMMANDS = { stream: 'xlen', zset: 'zcard', hash: 'hlen' };

/** Waits for as long as jobs keep ending, and then names whatever is still pending. */
export async function drain(rig, traffic) {
  let pending;
  const drained = async () => (pending = await findPending(rig, traffic)).length === 0;
  for (let ended = -1; traffic.endings.length > ended;) {
    ended = traffic.endings.length;
    if (await rig.until(drained, PATIENCE_MS)) break;
  }
  return pending;
}

/** Looks at the keys themselves as well as at the product's counters. */
async function findPending(rig, traffic) {
  const { completed, dead, ...unfinished } = await rig.queue.counts();
  const { waiting, delayed, active } = unfinished;
  const sizes = {
    waiting,
    delayed,
    active,
    'completions without an event': completed - traffic.completed,
    'deaths without an event': dead - (traffic.endings.length - traffic.completed),
  };
  await rig.withRedis(async (redis) => {
    for (const key of await redis.keys(`${BASE}*`)) {
      const part = key.slice(BASE.length);
      const command = UNFINISHED.test(part) && SIZE_COMMANDS[await redis.type(key)];
      if (command) sizes[`the key ${part}`] = await redis.call(command, key);
    }
    sizes['ids of jobs that are not dead'] = (await redis.hlen(`${BASE}jobs`)) - dead;
  });
  return Object.entries(sizes).flatMap(([what, size]) => (size === 0 ? [] : [`${what}: ${size}`]));
}

export async function readDead(rig) {
  const jobs = await rig.queue.dlq.peek({ limit: 1_000_000 });
  return jobs.map(({ id, reason, attempt }) => ({ id, reason, attempt }));
}

/** A worker can look healthy and consume nothing, so each must take all that it has room for. */
export async function findIdlers(rig) {
  const { queue, workers } = rig;
  await queue.addBulk(Array(workers.length * CONCURRENCY).fill({ name: 'occupy' }));
  let held;
  await rig.until(async () => {
    held = await Promise.all(workers.map((worker) => worker.call('holding')));
    return held.every((jobs) => jobs === CONCURRENCY);
  }, PATIENCE_MS);
  return held.flatMap((jobs, index) =>
    jobs === CONCURRENCY ? [] : [`worker ${index + 1} takes ${jobs} jobs and not ${CONCURRENCY}`],
  );
}
