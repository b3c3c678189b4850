import { expect, test } from 'vitest';
import { distUrl, startNode } from '../embedded/processes.js';
import { newLedger } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
const small = { threads: 1, topology: 'compact', handleSignals: true };
const listeners = () => ['SIGINT', 'SIGTERM'].map((signal) => process.listenerCount(signal));

test('signals are listened for only with handleSignals, and only until the stop', async () => {
  const scope = newScope();
  const before = listeners();
  await scope.start({ roles: [] });
  expect(listeners()).toEqual(before);
  const runtime = await scope.start({ roles: [], handleSignals: true });
  expect(listeners()).toEqual(before.map((count) => count + 1));
  await runtime.stop();
  expect(listeners()).toEqual(before);
});

test('a first signal waits for running jobs, and a second ends the process', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers } };
  const worker = await startWorker(scope, { ...small, queues });
  await (await scope.connect()).queue('q').add('wait');
  await ledger.waitFor('start');
  worker.signal('SIGINT');
  await expect.poll(() => worker.call('health')).toMatchObject({ status: 'stopping' });
  worker.signal('SIGINT');
  expect(await worker.exited).toMatchObject({ signal: 'SIGINT' });
});

test('the process ends when the last of its runtimes has stopped, whatever else is open', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const config = { ...scope.settings, ...small, queues: { q: { handlers: ledger.handlers } } };
  const { child, exited, next } = startNode(`
    import { startRuntime } from ${distUrl('index.js')};
    const config = ${JSON.stringify(config)};
    const busy = await startRuntime(config);
    const idle = await startRuntime({ ...config, roles: [] });
    await busy.queue('q').add('wait');
    let ticksSinceIdleStopped = 0;
    setInterval(() => {
      if (idle.health().status === 'stopped' && ++ticksSinceIdleStopped === 10) console.log(true);
    }, 25);`);
  await ledger.waitFor('start');
  child.kill('SIGTERM');
  expect(await next()).toBe(true);
  ledger.open();
  expect(await exited).toEqual([0, null]);
  expect(await (await scope.connect()).queue('q').counts()).toMatchObject({ completed: 1 });
});

test('an application that listens for the signal itself decides when to end', async () => {
  const config = { ...newScope().settings, handleSignals: true, roles: [] };
  const { child, exited, next } = startNode(`
    import { startRuntime } from ${distUrl('index.js')};
    process.once('SIGTERM', () => runtime.stop().then(() => setTimeout(process.exit, 300, 7)));
    const runtime = await startRuntime(${JSON.stringify(config)});
    console.log(true);`);
  await next();
  child.kill('SIGTERM');
  expect(await exited).toEqual([7, null]);
});
