import { expect, test } from 'vitest';
import { useRedis } from '../support/redis.js';
import { HOUR, openSchedules, SCHEDULER } from '../support/schedules.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();

const end = {
  'a clean stop': (worker) => worker.call('stop').then(() => worker.exited),
  SIGKILL: (worker) => worker.kill(),
};

test('five processes that upsert a schedule at every boot neither move, repeat nor lose a tick', async () => {
  const scope = newScope();
  const { info, plant, jobs } = await openSchedules(scope);
  const schedules = [{ key: 'k', name: 'n', everyMs: HOUR }];
  const bootAll = async (check) => {
    const boots = Array.from({ length: 5 }, () =>
      startWorker(scope, { ...SCHEDULER, queues: { q: { schedules } } }),
    );
    const workers = await Promise.all(boots);
    await check();
    await Promise.all(workers.map((worker, n) => Object.values(end)[n % 2](worker)));
  };

  // One tick falls while all five run, and the next while all five are restarting.
  let due;
  const fired = (runs) =>
    expect.poll(() => info('k')).toMatchObject({ runs, nextRunAt: new Date(due + HOUR) });
  await bootAll(async () => {
    await plant('k', (due = Date.now()));
    await fired(1);
  });
  await plant('k', (due = Date.now()));
  await bootAll(() => fired(2));
  expect(await jobs('n')).toBe(2);
});

test.each(Object.keys(end))('three ticks missed after %s give 0, 1 or 3 jobs', async (how) => {
  const scope = newScope();
  const { queue, raw, info, ended, jobs } = await openSchedules(scope);
  // The lock of a killed leader outlasts the test, and must not hold up the catch-up.
  const config = { ...SCHEDULER, tuning: { schedulerLockMs: HOUR } };
  const policies = { skip: 0, once: 1, all: 3 };
  const specs = Object.keys(policies).map((missed) => ({
    key: missed,
    name: missed,
    everyMs: 100,
    missed,
  }));
  const worker = await startWorker(scope, config);
  for (const spec of specs) await queue.schedules.upsert(spec);
  await expect.poll(() => jobs('all')).toBeGreaterThan(0);
  await end[how](worker);
  await expect.poll(() => raw.client('LIST')).not.toMatch(/scheduler/);

  // An end just after the third tick keeps the count from depending on how long a start takes.
  const before = {};
  let last = 0;
  for (const spec of specs) {
    const endAt = new Date(+(await info(spec.key)).nextRunAt + 250);
    await queue.schedules.upsert({ ...spec, endAt });
    before[spec.key] = await jobs(spec.name);
    last = Math.max(last, +endAt);
  }
  await expect.poll(Date.now).toBeGreaterThan(last);

  await scope.start(config);
  for (const [name, count] of Object.entries(policies)) {
    await ended(name);
    expect([name, (await jobs(name)) - before[name]]).toEqual([name, count]);
  }
});

test('schedulers that all believe they lead fire each tick once', async () => {
  const scope = newScope();
  const { queue, raw, key, info, plant } = await openSchedules(scope);
  const runtimes = await Promise.all([1, 2, 3].map(() => scope.start(SCHEDULER)));
  await queue.schedules.upsert({ key: 'k', name: 'n', everyMs: HOUR });

  // Each round frees the lock and wakes all three at once, to a tick that is late enough for any.
  const rounds = 20;
  for (let runs = 0; runs < rounds; runs++) {
    await raw.hdel(key('meta'), 'leader:scheduler');
    await plant('k', Date.now() - 1000);
    await expect.poll(async () => (await info('k')).runs).toBe(runs + 1);
  }
  await Promise.all(runtimes.map((runtime) => runtime.stop()));
  expect(await queue.counts()).toMatchObject({ waiting: rounds });
});
