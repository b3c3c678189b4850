import { expect, test } from 'vitest';
import { numbered, range, untilCounts } from '../support/jobs.js';
import { newLedger, writeHandlers } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
const JOBS = 20_000;

// Each process's first jobs wait, so that all three are sure to hold some.
const source = `
  let [open, runs] = [false, 0];
  export async function count({ data, attempt }) {
    if (!open) {
      ledger.note('held');
      await ledger.opened('pid-' + process.pid);
      open = true;
    }
    ledger.note('run', { n: data.n, attempt });
    if (++runs === 3000 && ledger.isOpen('kill-' + process.pid)) process.kill(process.pid, 'SIGKILL');
  }`;

async function startThree(config) {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: writeHandlers(ledger, source), concurrency: 20 } };
  const queue = (await scope.connect()).queue('q');
  const [workers] = await Promise.all([
    Promise.all(
      range(3).map(() => startWorker(scope, { threads: 1, roles: ['worker'], queues, ...config })),
    ),
    queue.addBulk(numbered(JOBS, 'count')),
  ]);
  await ledger.waitFor('held', 60);
  return { ledger, queue, workers };
}

test('three processes run each of 20,000 jobs exactly once', async () => {
  const { ledger, queue, workers } = await startThree({});
  for (const { pid } of workers) ledger.open(`pid-${pid}`);
  await untilCounts(queue, { completed: JOBS });
  const runs = ledger.entries('run');
  expect(runs.map(({ n }) => n).sort((a, b) => a - b)).toEqual(range(JOBS));
  expect(new Set(runs.map(({ pid }) => pid)).size).toBe(3);
});

test('none of 20,000 jobs is lost or spends an attempt when one of three processes is killed', async () => {
  const { ledger, queue, workers } = await startThree({ leaseMs: 1000, topology: 'compact' });
  const [victim, ...others] = workers;
  // Alone at first, so that it dies at full speed with jobs in every stage.
  ledger.open(`kill-${victim.pid}`);
  ledger.open(`pid-${victim.pid}`);
  expect(await victim.exited).toMatchObject({ signal: 'SIGKILL' });
  for (const { pid } of others) ledger.open(`pid-${pid}`);
  await untilCounts(queue, { completed: JOBS });
  const runs = ledger.entries('run');
  expect(new Set(runs.map(({ n }) => n)).size).toBe(JOBS);
  expect(runs.filter(({ attempt }) => attempt !== 1)).toEqual([]);
});
