import { expect, test } from 'vitest';
import { distUrl, startNode } from '../embedded/processes.js';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger, writeHandlers } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
const MIB = 1024 * 1024;

/** Source for a function that sizes up the thread that calls it. */
const measure = `() => {
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const listeners = process.eventNames().map((name) => process.listenerCount(name));
  const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  return { bytes: heapUsed + arrayBuffers, listeners, timers };
}`;

test('heap, timers and listeners stay flat while a million jobs pass one that stays open', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `
    export const stayOpen = () => new Promise(() => {});
    export const pass = async () => {};
    export const measure = () => ledger.note('size', (${measure})());`;
  // The actors' threads cannot be looked into, but a leak of 25 bytes a job would end one of them.
  const execArgv = ['--expose-gc', '--max-old-space-size=32'];
  const queues = { q: { handlers: writeHandlers(ledger, source) } };
  const worker = await startWorker(scope, { threads: 1, roles: ['worker'], queues }, { execArgv });
  const queue = (await scope.connect()).queue('q');
  const batch = Array(50_000).fill({ name: 'pass' });
  await queue.add('stayOpen');

  for (let round = 1; round <= 20; round++) {
    await queue.addBulk(batch);
    // A round behind at most, so that only a stall, and no slow machine, outlasts a wait.
    await expect.poll(async () => (await queue.counts()).waiting).toBeLessThanOrEqual(batch.length);
    if (round > 1 && round < 20) continue;
    await untilCounts(queue, { active: 1, completed: round * batch.length + Number(round > 1) });
    await queue.add('measure');
  }
  const [first, last] = await ledger.waitFor('size', 2);
  expect(last.bytes - first.bytes).toBeLessThan(2 * MIB);
  expect(last).toMatchObject({ thread: first.thread, timers: 0, listeners: first.listeners });
  for (const { restarts } of Object.values((await worker.call('stats')).actors)) {
    expect(restarts).toBe(0);
  }
  expect(await scope.raw().xlen(scope.key('q', 'stream:3'))).toBeLessThanOrEqual(2);
}, 300_000);

test('large results do not pile up while the main thread is too busy to hear of them', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `export function large() { ledger.note('start'); return Buffer.alloc(500_000); }`;
  const queues = { q: { handlers: writeHandlers(ledger, source), concurrency: 4 } };
  const config = { ...scope.settings, threads: 1, topology: 'compact', queues };
  const { next } = startNode(`
    import { startRuntime } from ${distUrl('index.js')};
    import { Ledger } from ${JSON.stringify(new URL('../support/ledger-file.js', import.meta.url))};
    const runtime = await startRuntime(${JSON.stringify(config)});
    let heard = 0;
    runtime.on('completed', () => ++heard === 400 && console.log(heard));
    console.log(true);
    new Ledger(${JSON.stringify(ledger.folder)}).blockUntil();`);
  await next();
  const queue = (await scope.connect()).queue('q');
  await queue.addBulk(numbered(400, 'large'));

  await ledger.waitFor('start', 100);
  let started;
  const isAtRest = () => started === (started = ledger.entries('start').length);
  await expect.poll(isAtRest, { interval: 300 }).toBe(true);
  expect(started).toBeLessThan(250);
  ledger.open();
  expect(await next()).toBe(400);
});

test('a runtime that has stopped leaves no timer, port, socket or listener', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers, maxAttempts: 1 } };
  const config = { ...scope.settings, threads: 1, queues, handleSignals: true };
  const { next } = startNode(`
    import { startRuntime } from ${distUrl('index.js')};
    const look = () => JSON.stringify({
      resources: process.getActiveResourcesInfo().filter((kind) => /Timeout|Port|TCP/.test(kind)),
      listeners: process.eventNames().map((name) => [name, process.listenerCount(name)]),
      threads: process.report.getReport().workers.length,
    });
    process.report.excludeNetwork = true;
    process.once('beforeExit', async () => {
      console.log(look());
      const runtime = await startRuntime(${JSON.stringify(config)});
      await runtime.queue('q').addBulk([{ name: 'echo' }, { name: 'fail' }]);
      await runtime.drained();
      await runtime.stop();
      const stoppedAt = performance.now();
      process.once('beforeExit', () => {
        const lingeredMs = performance.now() - stoppedAt;
        console.log(look());
        console.log(lingeredMs);
      });
    });`);
  const before = await next();
  expect(await next()).toEqual(before);
  expect(await next()).toBeLessThan(1000);
});
