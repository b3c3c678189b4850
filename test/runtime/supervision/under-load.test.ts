import { expect, test } from 'vitest';
import { numbered, range, untilCounts } from '../../support/jobs.js';
import { newLedger, writeHandlers } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { endActors, nextThread } from '../../support/threads.js';

const newScope = useRedis();
const BATCH = 200;
const KEYS = 10;

const source = `
  export async function work({ data: { n }, attempt }) {
    if (n % 50 === 1) await sleep(5);
    if (n % 10 === 2 && attempt === 1) throw new Error('once');
    ledger.note('run', { n, attempt });
  }`;

const keyOf = (n) => (n % 7 === 0 ? `key-${n % KEYS}` : undefined);

/** Keeps every actor supplied with jobs. The lease is too long to recover any by running out. */
async function startUnderLoad(config, queueConfig = {}) {
  const [scope, ledger] = [newScope(), newLedger()];
  const backoff = { kind: 'fixed', delayMs: 1, jitterMs: 0 };
  const q = { handlers: writeHandlers(ledger, source), backoff, ...queueConfig };
  const runtime = await scope.start({ leaseMs: 600_000, threads: 1, queues: { q }, ...config });
  const queue = runtime.queue('q');
  let added = 0;
  const completed = async () => (await queue.counts()).completed;
  return {
    runtime,
    queue,
    /** Resolves in the middle of a new batch. */
    async load() {
      const before = await completed();
      const jobs = range(BATCH).map((index) => {
        const n = added + index;
        return { name: 'work', data: { n }, options: { key: keyOf(n) } };
      });
      added += BATCH;
      await queue.addBulk(jobs);
      await expect.poll(completed, { interval: 1 }).toBeGreaterThan(before);
    },
    async expectAllDone(restarts) {
      await untilCounts(queue, { completed: added });
      const runs = ledger.entries('run');
      expect(new Set(runs.map(({ n }) => n)).size).toBe(added);
      expect(runs.filter(({ n, attempt }) => attempt !== (n % 10 === 2 ? 2 : 1))).toEqual([]);
      for (const key of range(KEYS)) {
        const order = runs.map(({ n }) => n).filter((n) => keyOf(n) === `key-${key}`);
        expect(order).toEqual(order.toSorted((a, b) => a - b));
      }
      await expect.poll(() => runtime.health().status).toBe('running');
      const { actors } = await runtime.stats();
      const counted = Object.entries(actors).map(([name, actor]) => [name, actor.restarts]);
      expect(Object.fromEntries(counted)).toEqual(restarts);
      return runs;
    },
  };
}

async function endAndRecover(runtime, ...actors) {
  expect(await endActors(runtime, ...actors)).toBe(actors.length);
  await expect.poll(() => runtime.health().status).toBe('running');
}

test('no job is repeated or spends an attempt when any actor but the pool ends', async () => {
  const { runtime, queue, load, expectAllDone } = await startUnderLoad({});
  const errors = [];
  runtime.on('error', (error) => errors.push(error));
  const actors = ['reader', 'acker', 'relocator', 'promoter', 'scheduler'];
  for (const actor of actors) {
    await load();
    await endAndRecover(runtime, actor);
  }
  await load();
  await endAndRecover(runtime, 'reader', 'acker');
  const runs = await expectAllDone({
    ...{ reader: 2, acker: 2, pool: 0 },
    ...{ relocator: 1, promoter: 1, scheduler: 1 },
  });
  expect(runs).toHaveLength(6 * BATCH);
  expect(errors.map(({ code }) => code)).toEqual(Array(7).fill('ACTOR_FAILED'));
  for (const [index, actor] of actors.entries()) expect(errors[index].message).toContain(actor);

  await queue.schedules.upsert({ name: 'nothing', everyMs: 10, limit: 1 });
  await untilCounts(queue, { completed: 6 * BATCH + 1 });
});

test('jobs, credit and permits come back when the pool ends, alone or with a peer', async () => {
  const limits = { concurrency: 20 };
  const { runtime, load, expectAllDone } = await startUnderLoad({}, { limits });
  for (const actors of [['pool'], ['pool', 'reader'], ['pool', 'acker', 'relocator']]) {
    await load();
    await endAndRecover(runtime, ...actors);
  }
  await load();
  await expectAllDone({ pool: 3, reader: 1, acker: 1, relocator: 1, promoter: 0, scheduler: 0 });
});

test('the compact engine recovers, also if it ends again while it restarts', async () => {
  const { runtime, load, expectAllDone } = await startUnderLoad({ topology: 'compact' });
  await load();
  const successor = nextThread();
  await endActors(runtime, 'pool');
  expect(runtime.health().status).toBe('degraded');
  await (await successor).terminate();
  await load();
  await expectAllDone({ pool: 2, reader: 2, acker: 2, relocator: 2, promoter: 2, scheduler: 2 });
});

test('a job runs on, and once, while the reader and the acker are replaced', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const q = { handlers: ledger.handlers, concurrency: 3 };
  const runtime = await scope.start({ roles: ['worker'], threads: 1, queues: { q } });
  await runtime.queue('q').addBulk(numbered(6, 'wait'));
  await ledger.waitFor('start', 3);
  await endAndRecover(runtime, 'reader', 'acker');
  expect(ledger.entries('start')).toHaveLength(3);
  ledger.open();
  await untilCounts(runtime.queue('q'), { completed: 6 });
  expect(ledger.entries('start')).toHaveLength(6);
  expect(ledger.entries('abort')).toEqual([]);
});

test('at concurrency 1 the job of a dead engine runs again before those behind it', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers, concurrency: 1 } };
  const runtime = await scope.start({ roles: ['worker'], topology: 'compact', threads: 1, queues });
  await runtime.queue('q').addBulk(numbered(3, 'wait'));
  await ledger.waitFor('start');
  await endActors(runtime, 'pool');
  ledger.open();
  await untilCounts(runtime.queue('q'), { completed: 3 });
  expect(ledger.entries('start').map(({ n }) => n)).toEqual([0, 0, 1, 2]);
});
