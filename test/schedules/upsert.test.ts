import { expect, test } from 'vitest';
import { ownRedis, useRedis } from '../support/redis.js';
import { HOUR, openSchedules, SCHEDULER } from '../support/schedules.js';

const newScope = useRedis();

test('a schedule is listed with its next run and without its data, until it is removed', async () => {
  const { queue, raw, key } = await openSchedules(newScope());
  const [startAt, endAt] = [new Date('2090-01-01T00:00Z'), new Date('2091-01-01T00:00Z')];
  const spec = {
    name: 'report',
    cron: '0 9 * * *',
    tz: '+05:30',
    limit: 5,
    startAt,
    endAt,
    missed: 'all',
    maxCatchUp: 7,
    unique: true,
    options: { maxAttempts: 9 },
  };
  const name = await queue.schedules.upsert({ ...spec, data: { secret: 1 } });
  expect(name).toBe('report::0 9 * * *');
  expect(await queue.schedules.list()).toEqual([
    { ...spec, key: name, runs: 0, nextRunAt: new Date('2090-01-01T03:30Z') },
  ]);

  expect(await queue.schedules.remove(name)).toBe(true);
  expect(await queue.schedules.remove(name)).toBe(false);
  expect(await queue.schedules.list()).toEqual([]);
  expect(await raw.keys(key('schedules*'))).toEqual([]);
});

test('more schedules than one page are listed in order, whatever their keys', async () => {
  const { queue } = await openSchedules(newScope());
  const keys = ['__proto__', 'a b\n{c}*', 'é😀', ...Array.from({ length: 600 }, (_, n) => `k${n}`)];
  await Promise.all(keys.map((key) => queue.schedules.upsert({ key, name: 'n', everyMs: HOUR })));
  expect((await queue.schedules.list()).map(({ key }) => key)).toEqual(keys.sort());
});

const cron = '* * * * *';
test.each([
  [{ cron: '' }, 'schedule.cron', /a string of 1 to 512 bytes/],
  [{ cron: ' ' }, 'schedule.cron', /0 fields/],
  [{ cron: '* * *' }, 'schedule.cron', /got '\* \* \*': it has 3 fields/],
  [{ cron: '* * * * * * *' }, 'schedule.cron', /7 fields/],
  [{ cron: '61 * * * *' }, 'schedule.cron', /61 expected range 0-59/],
  [{ cron: '*/0 * * * *' }, 'schedule.cron', /got '\*\/0/],
  [{ cron: 'a b c d e' }, 'schedule.cron', /got 'a b c d e'/],
  [{ cron: '0 0 30 2 *' }, 'schedule.cron', /that can fire/],
  [{ cron: '0 0 31 2,4 *' }, 'schedule.cron', /that can fire/],
  [{ cron, tz: 'Mars/Olympus' }, 'schedule.tz', /IANA name.*got 'Mars\/Olympus'/],
  [{ cron, tz: '+25:00' }, 'schedule.tz', /got '\+25:00'/],
  [{}, 'schedule', /neither/],
  [{ cron, everyMs: 1000 }, 'schedule', /both/],
  [{ everyMs: 0 }, 'schedule.everyMs', /from 10 to/],
  [{ everyMs: NaN }, 'schedule.everyMs', /got NaN/],
  [{ every: 1000 }, 'schedule.every', /Did you mean "everyMs"/],
  [{ cron, name: undefined }, 'schedule.name', /required/],
  [{ cron, limit: 0 }, 'schedule.limit', /got 0/],
  [{ cron, missed: 'onse' }, 'schedule.missed', /Did you mean 'once'/],
  [{ cron, startAt: new Date(NaN) }, 'schedule.startAt', /valid Date/],
  [{ cron, startAt: new Date(8e15) }, 'schedule.startAt', /1000 years/],
  [{ cron, startAt: new Date(2), endAt: new Date(1) }, 'schedule.endAt', /after startAt/],
  [{ cron, options: { id: 'x' } }, 'schedule.options.id', /unknown option/],
  [{ cron, unique: true, options: { dedupe: { mode: 'unique' } } }, 'schedule.unique', /both/],
  [{ cron, data: { run() {} } }, 'schedule.data.run', /function/],
])('%j is refused at %s', async (spec, path, message) => {
  const { schedules } = (await newScope().connect()).queue('q');
  await expect(schedules.upsert({ name: 'n', ...spec })).rejects.toMatchObject({
    path,
    message: expect.stringMatching(message),
  });
  expect(await schedules.list()).toEqual([]);
});

const hourly = { key: 'k', name: 'n', cron: '0 * * * *' };

async function upsertOverOverdue(change) {
  const { queue, plant, info } = await openSchedules(newScope());
  await queue.schedules.upsert(hourly);
  await plant('k', 5 * HOUR, (stored) => (stored.runs = 4));
  await queue.schedules.upsert({ ...hourly, ...change });
  return info('k');
}

test.each([
  {},
  { data: 2 },
  { name: 'other' },
  { tz: 'UTC' },
  { limit: 9 },
  { missed: 'all' },
  { options: { maxAttempts: 1 } },
])('an upsert that changes %j keeps the next run and the count', async (change) => {
  expect(await upsertOverOverdue(change)).toMatchObject({ nextRunAt: new Date(5 * HOUR), runs: 4 });
});

test.each([
  { cron: '5 * * * *' },
  { tz: '+05:30' },
  { cron: undefined, everyMs: HOUR },
  { startAt: new Date(0) },
])('an upsert that changes %j starts afresh', async (change) => {
  const before = Date.now();
  const { nextRunAt, runs } = await upsertOverOverdue(change);
  expect(runs).toBe(0);
  expect(nextRunAt.getTime()).toBeGreaterThan(before);
  expect(nextRunAt.getTime()).toBeLessThanOrEqual(Date.now() + HOUR);
});

test('a bad schedule in the config stops the start before any is stored', async () => {
  const scope = newScope();
  const start = (second) =>
    scope.start({ ...SCHEDULER, queues: { q: { schedules: [hourly, second] } } });
  await expect(start({ name: 'n', cron: '* *' })).rejects.toMatchObject({
    path: 'queues.q.schedules[1].cron',
  });
  await expect(start(hourly)).rejects.toMatchObject({ path: 'queues.q.schedules[1].key' });
  expect(await (await scope.connect()).queue('q').schedules.list()).toEqual([]);
});

test('a process whose schedules are unchanged starts on a full Redis', async () => {
  const scope = await ownRedis();
  const { queue, raw } = await openSchedules(scope);
  await queue.schedules.upsert(hourly);
  await raw.config('SET', 'maxmemory', '1');
  const runtime = await scope.start({ ...SCHEDULER, queues: { q: { schedules: [hourly] } } });
  expect(await runtime.listQueues()).toEqual(['q']);
  await expect(queue.schedules.upsert({ ...hourly, data: 1 })).rejects.toMatchObject({
    code: 'REDIS_OUT_OF_MEMORY',
  });
});
