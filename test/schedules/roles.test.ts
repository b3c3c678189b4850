import { describe, expect, onTestFinished, test } from 'vitest';
import { newLedger } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { HOUR, openSchedules } from '../support/schedules.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();

/** Gives each role one job to make ready, named for the role. */
async function giveWork(queue) {
  await queue.add('promoter', null, { delayMs: 20 });
  await queue.schedules.upsert({ name: 'scheduler', everyMs: 20, limit: 1, missed: 'once' });
}

describe.each(['promoter', 'scheduler'])('a %s', (role) => {
  const alone = (tuning = {}) => ({ roles: [role], queues: { q: {} }, tuning });
  const lockOf = (ms) => ({ [`${role}LockMs`]: ms, [`${role}IntervalMs`]: HOUR });

  test('runs alone on one thread, loads no handler and does no other work', async () => {
    const scope = newScope();
    const { queue, jobs } = await openSchedules(scope);
    const threads = [];
    const count = (worker) => threads.push(worker.threadId);
    process.on('worker', count);
    onTestFinished(() => void process.off('worker', count));

    await giveWork(queue);
    const runtime = await scope.start({
      roles: [role],
      queues: { q: { handlers: './no-such-module.js' } },
    });
    await expect.poll(() => jobs(role)).toBe(1);
    await expect
      .poll(async () => (await runtime.stats()).actors)
      .toEqual({ [role]: expect.objectContaining({ processed: 1, threadId: threads[0] }) });
    expect(threads).toHaveLength(1);
    await runtime.stop();
    expect(await queue.counts()).toMatchObject({ waiting: 1, active: 0, completed: 0 });
  });

  test('hands over at once when it stops, though its lock would last an hour', async () => {
    const scope = newScope();
    const { queue, raw, key, jobs, lock } = await openSchedules(scope);
    const leader = await scope.start(alone(lockOf(HOUR)));
    await expect.poll(async () => (await lock(role)).holder).toBeDefined();
    const { holder } = await lock(role);
    await scope.start(alone(lockOf(HOUR)));
    await expect.poll(() => raw.pubsub('NUMSUB', key(role))).toEqual([key(role), 2]);
    expect(await lock(role)).toMatchObject({ holder });

    await leader.stop();
    await expect.poll(async () => (await lock(role)).holder ?? holder).not.toBe(holder);
    await giveWork(queue);
    await expect.poll(() => jobs(role)).toBe(1);
  });

  test('is replaced when its lock runs out after SIGKILL', async () => {
    const scope = newScope();
    const { queue, jobs, lock } = await openSchedules(scope);
    const leader = await startWorker(scope, alone(lockOf(1000)));
    await expect.poll(async () => (await lock(role)).holder).toContain(`-${leader.pid}-`);
    expect((await lock(role)).until).toBeLessThanOrEqual(Date.now() + 1000);
    // Left to its own interval, the standby would not look again for twenty minutes.
    await scope.start(alone(lockOf(HOUR)));

    await leader.kill();
    await expect.poll(async () => (await lock(role)).holder).toContain(`-${process.pid}-`);
    await giveWork(queue);
    await expect.poll(() => jobs(role)).toBe(1);
  });
});

test('a worker, a promoter and a scheduler that run apart make one queue', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const queues = { q: { handlers: ledger.handlers } };
  const [worker] = await Promise.all(
    ['worker', 'promoter', 'scheduler'].map((role) =>
      scope.start({ roles: [role], threads: 1, queues }),
    ),
  );
  await worker
    .queue('q')
    .schedules.upsert({ name: 'fail', data: { times: 1 }, everyMs: 10, limit: 1, missed: 'once' });
  expect(await ledger.waitFor('end')).toMatchObject([{ attempt: 2 }]);
  expect(Object.keys((await worker.stats()).actors).sort()).toEqual([
    'acker',
    'pool',
    'reader',
    'relocator',
  ]);
});
