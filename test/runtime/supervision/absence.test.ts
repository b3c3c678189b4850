import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { numbered, untilCounts } from '../../support/jobs.js';
import { newLedger, writeHandlers } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { endActors, threadOf } from '../../support/threads.js';

const newScope = useRedis();
const settings = { roles: ['worker'], threads: 1, leaseMs: 600_000 };
const ledgerFile = new URL('../../support/ledger-file.js', import.meta.url);

/** Once `slow` is open, a thread does not load until `load` is. */
const slowToLoad = `if (ledger.isOpen('slow')) { ledger.note('loading'); await ledger.opened('load'); }`;

/** A runner that answers when the gate is open. */
function writeRunner(ledger) {
  const file = join(ledger.folder, 'runner.mjs');
  const source = `
    import { createInterface } from 'node:readline';
    import { Ledger } from ${JSON.stringify(ledgerFile)};
    const ledger = new Ledger(${JSON.stringify(ledger.folder)});
    for await (const line of createInterface(process.stdin)) {
      const { job_id, context } = JSON.parse(line);
      ledger.note('start', { id: job_id, attempt: context.attempt });
      await ledger.opened();
      console.log(JSON.stringify({ job_id, status: 'success' }));
    }`;
  writeFileSync(file, source);
  return { cmd: [process.execPath, file], protocol: 'stdio', poolSize: 1 };
}

test('the jobs of a pool that is slow to restart go back at once', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const q = { handlers: writeHandlers(ledger, slowToLoad) };
  const runtime = await scope.start({ ...settings, queues: { q } });
  const queue = runtime.queue('q');
  await queue.addBulk(numbered(5, 'wait'));
  await ledger.waitFor('start', 5);
  ledger.open('slow');
  await endActors(runtime, 'pool');
  // The reader was waiting for jobs on the dead pool's credit.
  await queue.addBulk(numbered(5, 'wait'));
  await ledger.waitFor('loading');
  await untilCounts(queue, { waiting: 10 });
  expect(runtime.health()).toMatchObject({ problems: ['the pool is restarting'] });

  ledger.open('load');
  ledger.open();
  await untilCounts(queue, { completed: 10 });
  expect(ledger.entries('start').filter(({ attempt }) => attempt > 1)).toEqual([]);
});

test('stop() does not wait for a pool that is still loading', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const q = { handlers: writeHandlers(ledger, slowToLoad) };
  const runtime = await scope.start({ ...settings, topology: 'compact', queues: { q } });
  await runtime.queue('q').add('wait');
  await ledger.waitFor('start');
  ledger.open('slow');
  await endActors(runtime, 'pool');
  await ledger.waitFor('loading');
  await runtime.stop({ deadlineMs: 600_000 });
  await untilCounts((await scope.connect()).queue('q'), { waiting: 1 });
});

test('leases run out while a native call keeps a dying pool from ending', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `
    import { execFileSync } from 'node:child_process';
    const script = 'touch native.open; while [ -e native.open ] && [ ! -e gate.open ]; do sleep 0.05; done';
    export function native() {
      if (!ledger.isOpen('native')) execFileSync('sh', ['-c', script], { cwd: ledger.folder });
    }`;
  const config = {
    ...settings,
    leaseMs: 500,
    queues: { q: { handlers: writeHandlers(ledger, source) } },
  };
  const runtime = await scope.start(config);
  const queue = runtime.queue('q');
  await queue.add('native');
  await ledger.opened('native');
  const ended = (await threadOf(runtime, 'pool')).terminate();
  await scope.start({ ...config, topology: 'compact' });
  await untilCounts(queue, { completed: 1 });
  expect(runtime.health().problems).toEqual([expect.stringMatching(/The pool has been silent/)]);
  ledger.open();
  await ended;
  await expect.poll(() => runtime.health().status).toBe('running');
});

test('a job at a runner runs again when the bridge ends, and when the pool does', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const runners = { outside: writeRunner(ledger) };
  const runtime = await scope.start({ ...settings, runners, queues: { q: { runner: 'outside' } } });
  const queue = runtime.queue('q');
  await queue.addBulk(numbered(20, 'job'));
  const [first] = await ledger.waitFor('start');
  await endActors(runtime, 'bridge');
  const [, second] = await ledger.waitFor('start', 2);
  expect(second.id).toBe(first.id);
  expect(second.pid).not.toBe(first.pid);
  await endActors(runtime, 'pool');
  ledger.open();
  await untilCounts(queue, { completed: 20 });
  expect(ledger.entries('start').filter(({ attempt }) => attempt > 1)).toEqual([]);
  expect((await runtime.stats()).actors).toMatchObject({
    bridge: { restarts: 1 },
    pool: { restarts: 1 },
  });
});

test('a job at a runner goes back when the bridge ends for good', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const runners = { outside: writeRunner(ledger) };
  const queues = { q: { runner: 'outside' } };
  const tuning = { maxRestarts: 0 };
  const runtime = await scope.start({
    ...settings,
    shutdownDeadlineMs: 600_000,
    runners,
    queues,
    tuning,
  });
  await runtime.queue('q').add('job');
  await ledger.waitFor('start');
  await endActors(runtime, 'bridge');
  await runtime.stop();
  await untilCounts((await scope.connect()).queue('q'), { waiting: 1 });
});
