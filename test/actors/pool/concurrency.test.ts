import { describe, expect, test } from 'vitest';
import { numbered, range, untilCounts } from '../../support/jobs.js';
import { newLedger, peakRunning } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { useRuntime } from '../../support/shared-runtime.js';
import { startWorker } from '../../support/worker.js';

const newScope = useRedis();

// Mostly quick, so that jobs are fetched ahead, and sometimes so slow that they are taken back.
const uneven = `export async function uneven({ data: { n } }) {
  ledger.note('start', { n });
  if (n % 700 === 699) await sleep(350);
  else if (n % 100 === 99) await sleep(30);
  else if (n % 10 === 9) await sleep(1);
  ledger.note('end', { n });
}`;

describe('in one process', () => {
  const test = useRuntime({ threads: 3, roles: ['worker'] });

  for (const concurrency of [1, 7, 250]) {
    test(
      `a concurrency of ${concurrency} is reached and not passed`,
      { concurrency },
      async ({ queue, ledger }) => {
        await queue.addBulk(numbered(concurrency + 20, 'wait'));
        await ledger.waitFor('start', concurrency);
        await untilCounts(queue, { active: concurrency, waiting: 20 });
        ledger.open();
        await untilCounts(queue, { completed: concurrency + 20 });
        expect(peakRunning(ledger)).toBe(concurrency);
      },
    );
  }

  test(
    'concurrency holds while jobs are fetched ahead and taken back',
    { concurrency: 5, source: uneven },
    async ({ queue, ledger }) => {
      await queue.addBulk(numbered(2000, 'uneven'));
      await untilCounts(queue, { completed: 2000 });
      expect(peakRunning(ledger)).toBeLessThanOrEqual(5);
      expect(ledger.entries('start')).toHaveLength(2000);
    },
  );

  test(
    'concurrency is reached by slow jobs that follow quick ones',
    { concurrency: 10 },
    async ({ queue, ledger }) => {
      await queue.addBulk([...numbered(3000, 'nothing'), ...numbered(30, 'wait')]);
      await ledger.waitFor('start', 10);
      // What was fetched ahead goes back, for other processes to take.
      await untilCounts(queue, { completed: 3000, active: 10, waiting: 20 });
      ledger.open();
      await untilCounts(queue, { completed: 3030 });
      expect(peakRunning(ledger)).toBe(10);
    },
  );

  test(
    'jobs run in order at concurrency 1, also those added meanwhile',
    { concurrency: 1, source: uneven },
    async ({ queue, ledger }) => {
      const jobs = numbered(900, 'uneven');
      await queue.addBulk(jobs.slice(0, 750));
      await ledger.waitFor('start', 700);
      for (const { name, data } of jobs.slice(750)) await queue.add(name, data);
      await untilCounts(queue, { completed: 900 });
      expect(ledger.entries('start').map(({ n }) => n)).toEqual(range(900));
      expect(peakRunning(ledger)).toBe(1);
    },
  );

  test('quick jobs do not wait for one that blocks its thread', {}, async ({ queue, ledger }) => {
    await queue.addBulk([{ name: 'block' }, ...numbered(50, 'echo')]);
    await untilCounts(queue, { completed: 50, active: 1 });
    await queue.addBulk(numbered(50, 'echo'));
    await untilCounts(queue, { completed: 100, active: 1 });
    ledger.open();
    await untilCounts(queue, { completed: 101 });
    expect(ledger.entries('start')).toHaveLength(101);
  });

  test('jobs that block their threads get one each', {}, async ({ queue, ledger }) => {
    await queue.addBulk(numbered(9, 'block'));
    const starts = await ledger.waitFor('start', 3);
    expect(new Set(starts.map(({ thread }) => thread)).size).toBe(3);
    await untilCounts(queue, { active: 3, waiting: 6 });
    ledger.open();
    await untilCounts(queue, { completed: 9 });
  });

  test(
    'a job that ended just before its thread was blocked completes meanwhile',
    {
      source: `
        export const sync = () => {};
        export const resolved = async () => {};`,
    },
    async ({ queue, ledger }) => {
      const trio = [{ name: 'sync' }, { name: 'resolved' }, { name: 'block' }];
      await queue.addBulk([...trio, ...trio, ...trio]);
      await untilCounts(queue, { completed: 6, active: 3 });
      ledger.open();
      await untilCounts(queue, { completed: 9 });
    },
  );
});

test('slow jobs spread evenly over two processes', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers, concurrency: 10 } };
  const config = { threads: 1, topology: 'compact', roles: ['worker'], queues };
  const workers = await Promise.all([startWorker(scope, config), startWorker(scope, config)]);
  const queue = (await scope.connect()).queue('q');
  for (const [round, gate] of ['cold', 'after quick jobs'].entries()) {
    await queue.addBulk([...numbered(round * 2000, 'nothing'), ...numbered(20, 'wait', { gate })]);
    const starts = (await ledger.waitFor('start', 20 * (round + 1))).slice(20 * round);
    for (const { pid } of workers) expect(starts.filter((s) => s.pid === pid)).toHaveLength(10);
    ledger.open(gate);
    await untilCounts(queue, { completed: 20 + round * 2020 });
  }
});
