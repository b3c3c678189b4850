import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { QueueStore } from '../../../dist/store/queue-store.js';
import { reclaim, take } from '../../../dist/store/take.js';
import { untilCounts } from '../../support/jobs.js';
import { newLedger } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { startWorker } from '../../support/worker.js';

const newScope = useRedis();
const leaseMs = 1000;
const roles = ['worker'];

/** A queue for each way to hold a job, a process that holds them, and a rival that is idle. */
async function holdJobs(names) {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = Object.fromEntries(names.map((name) => [name, { handlers: ledger.handlers }]));
  const holder = await startWorker(scope, { leaseMs, queues, roles, threads: names.length });
  const client = await scope.connect();
  for (const [index, name] of names.entries()) {
    await client.queue(name).add(name);
    await ledger.waitFor('start', index + 1);
  }
  await scope.start({ leaseMs, queues, roles, threads: 1, topology: 'compact' });
  return { ledger, holder, queues: names.map((name) => client.queue(name)) };
}

test('a job runs once though it, or the main thread, is busy for five leases', async () => {
  const { ledger, holder, queues } = await holdJobs(['block', 'wait']);
  const unblocked = holder.blockMainThread(ledger, 'main');
  await ledger.waitFor('mainBlocked');
  // The passing of time is what is tested.
  await sleep(5 * leaseMs);
  ledger.open();
  for (const queue of queues) await untilCounts(queue, { completed: 1 });
  ledger.open('main');
  await unblocked;
  expect(ledger.entries('start').map(({ pid }) => pid)).toEqual([holder.pid, holder.pid]);
});

test('leases are renewed while stop() waits for a job', async () => {
  const { ledger, holder, queues } = await holdJobs(['wait']);
  const stopped = holder.call('stop');
  await sleep(2.5 * leaseMs);
  ledger.open();
  await stopped;
  expect(await queues[0].counts()).toMatchObject({ completed: 1, active: 0 });
  expect(ledger.entries('start')).toHaveLength(1);
  expect(await holder.exited).toEqual({ code: 0, signal: null });
});

test('a process that is late with its renewal does not reclaim its own jobs', async () => {
  const scope = newScope();
  await (await scope.connect()).queue('q').add('echo');
  const [store, raw] = [QueueStore.of(scope.prefix, 'q'), scope.raw()];
  const [late, rival] = ['late', 'rival'].map((name) => ({ name, leaseMs: -1 }));
  await take(store, late, { lease: 1, count: 1, acceptsSuspect: false }).send(raw);
  expect(await reclaim(store, late).send(raw)).toMatchObject({ count: 0 });
  expect(await reclaim(store, rival).send(raw)).toMatchObject({ count: 1 });
});
