import { expect } from 'vitest';
import { numbered, untilCounts } from '../support/jobs.js';
import { useRuntime } from '../support/shared-runtime.js';

const test = useRuntime({ threads: 1 });
const DAY_MS = 86_400_000;
const delaysOf = (events, id) =>
  events.retrying.filter((event) => event.id === id).map(({ delayMs }) => delayMs);

test('a job has three attempts by default, with growing waits', {}, async ({ queue, events }) => {
  const { id } = await queue.add('fail', { times: 2 });
  await expect.poll(() => events.completed).toMatchObject([{ id, attempt: 3 }]);
  await expect.poll(() => events.retrying.length).toBe(2);
  const [first, second] = delaysOf(events, id);
  expect(Math.abs(first - 100)).toBeLessThanOrEqual(100);
  expect(Math.abs(second - 200)).toBeLessThanOrEqual(100);
});

test(
  'an exponential backoff grows to its cap, and each wait is kept',
  { maxAttempts: 5, backoff: { delayMs: 20, multiplier: 3, maxDelayMs: 100, jitterMs: 0 } },
  async ({ queue, ledger, events }) => {
    const { id } = await queue.add('fail');
    await expect.poll(() => events.dead.length).toBe(1);
    const delays = delaysOf(events, id);
    expect(delays).toEqual([20, 60, 100, 100]);
    const starts = ledger.entries('start');
    expect(starts.map(({ attempt }) => attempt)).toEqual([1, 2, 3, 4, 5]);
    for (const [n, delayMs] of delays.entries()) {
      expect(starts[n + 1].at - starts[n].at).toBeGreaterThanOrEqual(delayMs);
    }
  },
);

test(
  "a job's own maxAttempts and backoff come before its queue's",
  { maxAttempts: 2, backoff: { delayMs: 10, jitterMs: 0 } },
  async ({ queue, ledger, events }) => {
    const [plain, once, patient] = await queue.addBulk([
      { name: 'fail' },
      { name: 'fail', options: { maxAttempts: 1 } },
      { name: 'fail', options: { maxAttempts: 4, backoff: { kind: 'fixed', delayMs: 25 } } },
    ]);
    await expect.poll(() => events.dead.length).toBe(3);
    expect([plain, once, patient].map(({ id }) => delaysOf(events, id))).toEqual([
      [10],
      [],
      [25, 25, 25],
    ]);
    expect(ledger.entries('start')).toHaveLength(7);
  },
);

test(
  '600 jobs that fail together are each retried once',
  { backoff: { delayMs: 20 } },
  async ({ queue, ledger }) => {
    await queue.addBulk(numbered(600, 'fail', { times: 1 }));
    await untilCounts(queue, { completed: 600 });
    expect(ledger.entries('start')).toHaveLength(1200);
    expect(new Set(ledger.ids('end')).size).toBe(600);
  },
);

test(
  'delayed jobs run in the order of their times, and never early',
  { concurrency: 1 },
  async ({ queue, ledger }) => {
    const before = Date.now();
    const runAt = new Date(before + 600);
    await queue.add('echo', { n: -1 }, { delayMs: DAY_MS });
    await queue.addBulk([
      { name: 'echo', data: { n: 2 }, options: { delayMs: 300 } },
      { name: 'echo', data: { n: 1 }, options: { delayMs: 150 } },
      { name: 'echo', data: { n: 3 }, options: { runAt } },
    ]);
    await untilCounts(queue, { completed: 3, delayed: 1 });
    const waited = new Map(ledger.entries('start').map(({ n, at }) => [n, at - before]));
    expect([...waited.keys()].filter((n) => n !== 3)).toEqual([1, 2]);
    expect(waited.get(1)).toBeGreaterThanOrEqual(150);
    expect(waited.get(2)).toBeGreaterThanOrEqual(300);
    expect(waited.get(3)).toBeGreaterThanOrEqual(600);
  },
);

test(
  'a delay of 30 days waits; a negative one, half a millisecond and a past time run now',
  {},
  async ({ queue, ledger }) => {
    const before = Date.now();
    const { id } = await queue.add('echo', {}, { delayMs: 30 * DAY_MS });
    for (const options of [{ delayMs: -5000 }, { delayMs: 0.5 }, { runAt: new Date(0) }]) {
      await queue.add('echo', {}, options);
      expect((await queue.counts()).delayed).toBe(1);
    }
    await untilCounts(queue, { completed: 3, delayed: 1 });
    const { runAt } = await queue.getJob(id);
    expect(runAt - 30 * DAY_MS).toBeGreaterThanOrEqual(before);
    expect(runAt - 30 * DAY_MS).toBeLessThanOrEqual(Date.now());
    expect(ledger.ids('start')).not.toContain(id);
  },
);

test('a delay that is not finite is refused', {}, async ({ queue }) => {
  for (const delayMs of [NaN, Infinity, -Infinity]) {
    await expect(queue.add('echo', {}, { delayMs })).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      path: 'options.delayMs',
    });
  }
  await untilCounts(queue, {});
});

test(
  'getJob and counts follow a job through each state',
  { concurrency: 1, backoff: { delayMs: DAY_MS } },
  async ({ queue, ledger }) => {
    const active = await queue.add('wait', { n: 1 }, { keepResult: true });
    await ledger.waitFor('start');
    const waiting = await queue.add('echo', { n: 2 });
    const delayed = await queue.add('echo', { n: 3 }, { delayMs: DAY_MS });
    await untilCounts(queue, { active: 1, waiting: 1, delayed: 1 });
    const look = ({ id }) => queue.getJob(id);
    expect(await Promise.all([active, waiting, delayed].map(look))).toMatchObject([
      { id: active.id, name: 'wait', data: { n: 1 }, state: 'active', attempt: 1 },
      { id: waiting.id, name: 'echo', data: { n: 2 }, state: 'waiting', attempt: 0 },
      { id: delayed.id, name: 'echo', data: { n: 3 }, state: 'delayed', attempt: 0 },
    ]);

    const retried = await queue.add('fail');
    const dead = await queue.add('fail', {}, { maxAttempts: 1 });
    ledger.open();
    await untilCounts(queue, { completed: 2, delayed: 2, dead: 1 });
    const lastError = { message: 'attempt 1 failed' };
    expect(await Promise.all([active, waiting, retried, dead].map(look))).toMatchObject([
      { state: 'completed', attempt: 1, finishedAt: expect.any(Date) },
      null,
      { state: 'delayed', attempt: 1, lastError, runAt: expect.any(Date) },
      { state: 'dead', attempt: 1, lastError, reason: 'retries_exhausted' },
    ]);
    expect(await queue.getJob('never added')).toBeNull();
  },
);
