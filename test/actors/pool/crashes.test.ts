import { describe, expect, test } from 'vitest';
import { numbered, untilCounts } from '../../support/jobs.js';
import { newLedger } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { useRuntime } from '../../support/shared-runtime.js';
import { startWorker } from '../../support/worker.js';

const newScope = useRedis();
const backoff = { delayMs: 0, jitterMs: 0 };

/** A hundred jobs, of which the guilty one has running neighbours whenever it can have any. */
async function addAmong99(queue, name) {
  const jobs = numbered(99, 'wait', {}, { maxAttempts: 1 }).toSpliced(50, 0, { name });
  return (await queue.addBulk(jobs))[50].id;
}

async function expectOnlyDeath(queue, ledger, id) {
  await untilCounts(queue, { completed: 99, dead: 1 });
  expect(await queue.dlq.peek()).toMatchObject([
    { id, reason: 'crashed', attempt: 2, error: { code: 'JOB_CRASHED' } },
  ]);
  expect(new Set(ledger.ids('end')).size).toBe(99);
}

describe('one job among a hundred', () => {
  const test = useRuntime({ roles: ['worker'], resourceLimits: { maxOldGenerationSizeMb: 32 } });

  for (const name of ['exitThread', 'exitLater']) {
    test(
      `that ends its thread (${name}) dies alone as crashed`,
      {
        maxAttempts: 2,
        backoff,
        source: `export const exitLater = () => new Promise(() => setTimeout(process.exit, 5));`,
      },
      async ({ queue, ledger, events }) => {
        const id = await addAmong99(queue, name);
        await expect.poll(() => events.dead.length).toBe(1);
        ledger.open();
        await expectOnlyDeath(queue, ledger, id);
        expect(events.failed.map((event) => event.id)).toEqual([id, id]);
      },
    );
  }

  test(
    'that runs out of heap dies alone as crashed',
    {
      maxAttempts: 2,
      backoff,
      source: `export function hog() {
        ledger.note('hog');
        for (const kept = []; ; ) kept.push(new Array(10_000).fill(kept.length));
      }`,
    },
    async ({ queue, ledger }) => {
      const id = await addAmong99(queue, 'hog');
      await ledger.waitFor('hog', 2);
      ledger.open();
      await expectOnlyDeath(queue, ledger, id);
      expect((await queue.dlq.peek())[0].error.message).toMatch(/memory/);
    },
  );
});

test('one job among a hundred that kills its process dies alone as crashed', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queue = (await scope.connect()).queue('q');
  const id = await addAmong99(queue, 'killProcess');
  const config = {
    threads: 1,
    topology: 'compact',
    roles: ['worker'],
    leaseMs: 200,
    queues: { q: { handlers: ledger.handlers, maxAttempts: 2, backoff } },
  };
  // Twice among its neighbours, and then alone for each of its two attempts.
  for (let deaths = 1; deaths <= 4; deaths++) {
    // It may die before it has said that it started.
    const life = startWorker(scope, config).then((worker) => worker.call('drained'));
    await expect(life).rejects.toThrow('SIGKILL');
    if (deaths === 2) ledger.open();
  }

  const last = await startWorker(scope, { ...config, logger: { level: 'warn' } });
  await expectOnlyDeath(queue, ledger, id);
  expect(ledger.entries('start', id)).toHaveLength(4);
  await expect.poll(() => last.lines.join()).toContain('A job went to the DLQ');
  expect((await last.call('stats')).actors.relocator.restarts).toBe(0);
});
