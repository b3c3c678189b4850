import fc from 'fast-check';
import { expect, it } from 'vitest';
import { LIGHT, counts, range } from '../client/queues.js';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger, peakRunning, writeHandlers } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
/** Long enough that no process loses its jobs only because the machine is busy. */
const LEASE_MS = 3000;

async function workers(count, queueConfig = {}, source = '') {
  const [scope, ledger] = [newScope(), newLedger()];
  const q = {
    handlers: writeHandlers(ledger, source),
    backoff: { delayMs: 5, jitterMs: 0 },
    ...queueConfig,
  };
  const config = { ...LIGHT, leaseMs: LEASE_MS, queues: { q } };
  const all = await Promise.all(range(count).map(() => startWorker(scope, config)));
  return { ledger, all, queue: (await scope.connect()).queue('q') };
}

const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

it('keeps each key in order on three processes, through random failures and a SIGKILL', async () => {
  const [keys, each, maxAttempts] = [15, 20, 3];
  const { ledger, all, queue } = await workers(3, { concurrency: 4, maxAttempts });
  const failures = fc.sample(fc.constantFrom(0, 0, 0, 0, 1, 1, 2, maxAttempts), {
    seed: 1,
    numRuns: keys * each,
  });
  const jobs = failures.map((times, index) => {
    const [key, n] = [`k${index % keys}`, Math.floor(index / keys)];
    // The first gate fills every process, and the second holds a job for the kill.
    const gate = n === 0 ? 'first' : key === 'k0' && n === each / 2 ? 'kill' : undefined;
    const data = gate ? { n, gate } : { n, times };
    return { name: gate ? 'wait' : 'fail', data, options: { key, id: `${key}/${n}` } };
  });
  await queue.addBulk(jobs);
  expect(new Set((await ledger.waitFor('start', 12)).map(({ pid }) => pid)).size).toBe(3);
  ledger.open('first');
  const [victim] = await ledger.waitFor('start', 1, `k0/${each / 2}`);
  await all.find(({ pid }) => pid === victim.pid).kill();
  ledger.open('kill');

  const dead = jobs.filter(({ data }) => data.times === maxAttempts).length;
  await untilCounts(queue, { completed: jobs.length - dead, dead });
  expect(ledger.entries('start', victim.id)).toHaveLength(2);
  const notes = ledger.entries();
  for (const key of range(keys)) {
    // Starts and ends together, so that an overlap shows too.
    const seen = notes.filter(({ id }) => id.startsWith(`k${key}/`)).map(({ n }) => n);
    expect(seen).toEqual(ascending(seen));
    expect([...new Set(seen)]).toEqual(range(each));
  }
});

it("shares a concurrency that changes, and gets a dead process's permits back", async () => {
  // A job that kills its process once, on its second attempt.
  const source = `export function urgent({ id, attempt }) {
    ledger.note('start', { id, attempt });
    if (attempt === 1) throw new Error('once');
    if (ledger.entries('start', id).length === 2) process.kill(process.pid, 'SIGKILL');
  }`;
  const config = {
    concurrency: 3,
    limits: { concurrency: 2 },
    backoff: { delayMs: 0, jitterMs: 0 },
  };
  const { ledger, queue } = await workers(2, config, source);
  await queue.addBulk([...numbered(5, 'wait'), ...numbered(4, 'wait', { gate: 'second' })]);
  await ledger.waitFor('start', 2);
  expect(await queue.counts()).toEqual(counts({ active: 2, waiting: 7 }));
  await queue.setLimits({ concurrency: 5 });
  expect(new Set((await ledger.waitFor('start', 5)).map(({ pid }) => pid)).size).toBe(2);
  await queue.setLimits({ concurrency: 1 });
  ledger.open();
  await untilCounts(queue, { completed: 5, active: 1, waiting: 3 });
  expect(peakRunning(ledger)).toBe(5);

  // It is delayed, fails and loses its process, and each time goes ahead of the three that wait.
  const { id } = await queue.add('urgent', {}, { priority: 1, delayMs: 20 });
  await untilCounts(queue, { completed: 5, active: 1, waiting: 4 });
  ledger.open('second');
  await untilCounts(queue, { completed: 10 });
  expect(ledger.entries('start').slice(6)).toMatchObject([
    ...[1, 2, 2].map((attempt) => ({ id, attempt })),
    ...[1, 2, 3].map((n) => ({ n, attempt: 1 })),
  ]);
});
