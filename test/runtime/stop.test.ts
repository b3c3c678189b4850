import { expect, test } from 'vitest';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger, writeHandlers } from '../support/ledger.js';
import { ownRedis, useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
/** For the last steps of a stop on a busy machine. Every wait that a fault could cause is longer. */
const SLACK_MS = 2500;
const roles = ['worker'];
const compact = { threads: 1, topology: 'compact' };

async function timed(promise) {
  const start = performance.now();
  await promise;
  return performance.now() - start;
}

test('stop() finishes the running jobs, starts no more, and closes the runtime', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const runtime = await scope.start({
    ...compact,
    queues: { q: { handlers: ledger.handlers, concurrency: 3 } },
  });
  const queue = (await scope.connect()).queue('q');
  await queue.addBulk(numbered(10, 'wait'));
  await ledger.waitFor('start', 3);
  const stops = [runtime.stop(), runtime.stop()];
  expect(runtime.health()).toMatchObject({ ok: false, status: 'stopping' });
  // Its answer follows the order to stop through every thread.
  await runtime.stats();
  ledger.open();
  await Promise.all(stops);

  expect(await queue.counts()).toMatchObject({ completed: 3, waiting: 7, active: 0 });
  expect(ledger.entries('abort')).toEqual([]);
  expect(runtime.health()).toMatchObject({ ok: false, status: 'stopped' });
  await expect(runtime.queue('q').add('echo')).rejects.toMatchObject({ code: 'CLOSED' });
  await expect(runtime.stop()).resolves.toBeUndefined();
});

test('at the deadline jobs go back at once, in order, with no attempt spent', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers, maxAttempts: 1 } };
  const worker = await startWorker(scope, { queues, roles, shutdownDeadlineMs: 300 });
  const queue = (await scope.connect()).queue('q');
  const names = ['block', 'wait', 'ignoreSignal'];
  for (const [index, name] of names.entries()) {
    await queue.add(name);
    await ledger.waitFor('start', index + 1);
  }
  const tookMs = await timed(worker.call('stop'));
  expect(tookMs).toBeGreaterThanOrEqual(300);
  expect(tookMs).toBeLessThan(300 + SLACK_MS);
  expect(await queue.counts()).toMatchObject({ waiting: 3, active: 0, delayed: 0, dead: 0 });
  expect(ledger.entries('abort')).toMatchObject([{ code: 'JOB_INTERRUPTED' }]);
  expect(await worker.exited).toEqual({ code: 0, signal: null });

  ledger.open();
  await scope.start({ ...compact, queues: { q: { ...queues.q, concurrency: 1 } } });
  await untilCounts(queue, { completed: 3 });
  expect(ledger.entries('end')).toMatchObject(names.map((name) => ({ name, attempt: 1 })));
});

test('a second stop() can bring the deadline forward', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const worker = await startWorker(scope, {
    ...compact,
    queues: { q: { handlers: ledger.handlers } },
  });
  const queue = (await scope.connect()).queue('q');
  await queue.add('ignoreSignal');
  await ledger.waitFor('start');
  const stops = [worker.call('stop'), worker.call('stop', { deadlineMs: 100 }), worker.exited];
  expect(await timed(Promise.all(stops))).toBeLessThan(100 + SLACK_MS);
  expect(await queue.counts()).toMatchObject({ waiting: 1, active: 0 });
});

test('a second stop() also cuts short the wait for adds that Redis is not there to take', async () => {
  const scope = await ownRedis();
  const runtime = await scope.start({ roles: [], commandTimeoutMs: 20_000 });
  const queue = runtime.queue('q');
  await scope.server.stop();
  const add = queue.add('echo').catch((error) => error);
  const first = runtime.stop();
  // An empty add needs no Redis, and is refused once the stop has come to this wait.
  await expect.poll(() => queue.addBulk([]).catch(({ code }) => code)).toBe('CLOSED');
  const stops = Promise.all([first, runtime.stop({ deadlineMs: 0 })]);
  expect(await timed(stops)).toBeLessThan(SLACK_MS);
  expect(await add).toMatchObject({ code: 'CLOSED' });
});

test.each(['gone', 'frozen'])(
  'with Redis %s, stop() settles by its deadline and the process ends by itself',
  async (how) => {
    const [{ server, ...scope }, ledger] = [await ownRedis(), newLedger()];
    const queues = { q: { handlers: ledger.handlers } };
    const worker = await startWorker(scope, {
      threads: 1,
      queues,
      tuning: { replyTimeoutMs: 20_000 },
    });
    const client = await scope.connect();
    await client.queue('q').addBulk([{ name: 'wait' }, { name: 'wait', data: { gate: 'never' } }]);
    await client.close();
    await ledger.waitFor('start', 2);
    if (how === 'gone') await server.stop();
    else process.kill(server.pid, 'SIGSTOP');
    try {
      ledger.open();
      await ledger.waitFor('end');
      const stops = [1, 2].map(() => worker.call('stop', { deadlineMs: 300 }));
      expect(await timed(Promise.all([...stops, worker.exited]))).toBeLessThan(300 + SLACK_MS);
      expect(await worker.exited).toEqual({ code: 0, signal: null });
      expect(worker.stderr()).toBe('');
    } finally {
      if (how === 'frozen') process.kill(server.pid, 'SIGCONT');
    }
  },
);

test('a stop in mid-flow loses no job and repeats none', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queue = (await scope.connect()).queue('q');
  await queue.addBulk(numbered(10_000, 'echo'));
  const runtime = await scope.start({ roles, queues: { q: { handlers: ledger.handlers } } });
  await new Promise((resolve) => runtime.on('completed', resolve));
  await runtime.stop();
  const completed = ledger.entries('start').length;
  expect(await queue.counts()).toMatchObject({ completed, waiting: 10_000 - completed, active: 0 });
});

test('what handlers print is all written, and their timers do not keep the process', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `
    setInterval(() => {}, 1000);
    export function chatty() {
      for (let n = 0; n < 500; n++) console.log(n);
      ledger.note('end');
    }
    export function onThreadStop() { for (const word of ['good', 'bye']) console.log(word); }`;
  const queues = { q: { handlers: writeHandlers(ledger, source) } };
  const worker = await startWorker(scope, { ...compact, queues });
  await (await scope.connect()).queue('q').add('chatty');
  await ledger.waitFor('end');
  await worker.call('stop');
  expect(await worker.exited).toEqual({ code: 0, signal: null });
  expect(worker.lines.slice(499)).toEqual(['499', 'good', 'bye']);
});
