import { expect, test } from 'vitest';
import { newLedger } from '../support/ledger.js';
import { record, useRedis } from '../support/redis.js';
import { HOUR, openSchedules, SCHEDULER } from '../support/schedules.js';

const newScope = useRedis();

/** Opens the schedules, with a scheduler that is already watching them. */
async function watched(options) {
  const scope = newScope();
  const schedules = await openSchedules(scope, options);
  const runtime = await scope.start(SCHEDULER);
  await expect.poll(async () => (await schedules.lock('scheduler')).holder).toBeDefined();
  return { ...schedules, runtime };
}

test('schedules from the config run their handlers with their data and options', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const data = { at: new Date(5), big: 2n ** 70n };
  const schedules = [
    { name: 'echo', cron: '* * * * * *', limit: 1, data, options: { keepResult: true } },
    { name: 'fail', everyMs: 10, limit: 1, options: { maxAttempts: 1 } },
  ];
  const runtime = await scope.start({
    threads: 1,
    topology: 'compact',
    queues: { q: { handlers: ledger.handlers, schedules } },
  });
  const queue = runtime.queue('q');
  await expect.poll(() => queue.counts()).toMatchObject({ completed: 1, dead: 1 });
  expect(await queue.getResult(ledger.ids('end')[0])).toEqual(data);
  expect(await queue.dlq.peek()).toMatchObject([{ name: 'fail', attempt: 1 }]);
  expect(await queue.schedules.list()).toMatchObject([
    { key: 'echo::* * * * * *', runs: 1, nextRunAt: null },
    { key: 'fail::10', runs: 1, nextRunAt: null },
  ]);
});

test('a limit holds through upserts, until it is raised', async () => {
  const { queue, jobs, ended, info } = await watched();
  const spec = { key: 'k', name: 'n', everyMs: 10, limit: 3 };
  await queue.schedules.upsert(spec);
  await ended('k');
  await queue.schedules.upsert(spec);
  expect(await info('k')).toMatchObject({ runs: 3, nextRunAt: null });
  expect(await jobs('n')).toBe(3);
  await queue.schedules.upsert({ ...spec, limit: 5 });
  await ended('k');
  expect(await jobs('n')).toBe(5);
});

test('ticks fall from startAt to endAt, both included, and none is early', async () => {
  const { queue, ended } = await watched();
  const start = Date.now() + 300;
  const spec = {
    key: 'k',
    name: 'n',
    everyMs: 50,
    missed: 'all',
    startAt: new Date(start),
    endAt: new Date(start + 150),
  };
  await queue.schedules.upsert(spec);
  // On a stalled machine the first ticks may have passed before the schedule was stored.
  const fewest = [0, 50, 100, 150].filter((ms) => start + ms > Date.now()).length;
  await ended('k');
  const { jobs } = await queue.list({ state: 'waiting' });
  expect(jobs.length).toBeGreaterThanOrEqual(fewest);
  expect(jobs.length).toBeLessThanOrEqual(4);
  jobs.forEach(({ enqueuedAt }, n) => expect(+enqueuedAt).toBeGreaterThanOrEqual(start + n * 50));
});

test('a unique schedule skips ticks while its job is unfinished, and they use none of its limit', async () => {
  const { queue, info, ended } = await watched();
  await queue.schedules.upsert({ key: 'k', name: 'n', everyMs: 10, unique: true, limit: 2 });
  await expect.poll(async () => (await info('k')).runs).toBe(1);
  const later = +(await info('k')).nextRunAt + 50;
  await expect.poll(async () => +(await info('k')).nextRunAt).toBeGreaterThan(later);
  const { jobs } = await queue.list({ state: 'waiting' });
  expect(jobs).toHaveLength(1);
  await queue.cancel(jobs[0].id);
  await ended('k');
  expect(await queue.counts()).toMatchObject({ waiting: 1 });
});

test('a unique schedule waits for a running job, and goes on when it completes', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const { info } = await openSchedules(scope);
  const schedules = [{ key: 'k', name: 'wait', everyMs: 10, unique: true, limit: 2 }];
  await scope.start({
    threads: 1,
    topology: 'compact',
    queues: { q: { handlers: ledger.handlers, schedules } },
  });
  const [{ at }] = await ledger.waitFor('start');
  await expect.poll(async () => +(await info('k')).nextRunAt).toBeGreaterThan(at + 50);
  expect(await info('k')).toMatchObject({ runs: 1 });
  ledger.open();
  await ledger.waitFor('end', 2);
  expect(ledger.entries().map(({ type }) => type)).toEqual(['start', 'end', 'start', 'end']);
});

test("scheduled jobs take the handle's defaults and pass its maxBacklog", async () => {
  const { queue, ended } = await watched({ maxBacklog: 0, defaults: { delayMs: HOUR } });
  await queue.schedules.upsert({ key: 'a', name: 'n', everyMs: 10, limit: 2 });
  await queue.schedules.upsert({
    key: 'b',
    name: 'n',
    everyMs: 10,
    limit: 3,
    options: { delayMs: 0 },
  });
  await ended('a');
  await ended('b');
  expect(await queue.counts()).toMatchObject({ delayed: 2, waiting: 3 });
});

test('a removed schedule adds no more jobs', async () => {
  const { queue, jobs, ended } = await watched();
  await queue.schedules.upsert({ key: 'gone', name: 'gone', everyMs: 10 });
  await expect.poll(() => jobs('gone')).toBeGreaterThan(0);
  await queue.schedules.remove('gone');
  const before = await jobs('gone');
  await queue.schedules.upsert({ key: 'witness', name: 'witness', everyMs: 10, limit: 5 });
  await ended('witness');
  expect(await jobs('gone')).toBe(before);
});

test('a catch-up larger than a batch is finished, and stops at maxCatchUp', async () => {
  const scope = newScope();
  const { queue, plant, info } = await openSchedules(scope);
  await queue.schedules.upsert({
    key: 'k',
    name: 'n',
    everyMs: HOUR,
    missed: 'all',
    maxCatchUp: 600,
  });
  const first = Date.now() - 1000 * HOUR;
  await plant('k', first);
  await scope.start(SCHEDULER);
  await expect
    .poll(() => info('k'))
    .toMatchObject({ runs: 600, nextRunAt: new Date(first + 1001 * HOUR) });
  expect(await queue.counts()).toMatchObject({ waiting: 600 });
});

test("a scheduler that goes through New York's changes of the clocks fires each time once", async () => {
  const scope = newScope();
  const { queue, plant, ended, jobs, info } = await openSchedules(scope);
  const common = { tz: 'America/New_York', missed: 'all' };
  const stretches = [
    ['beforeSkipped', '30 2 * * *', '2024-03-09T07:30Z', '2024-03-10T07:29Z', 1],
    ['skipped', '30 2 * * *', '2024-03-09T07:30Z', '2024-03-10T07:30Z', 2],
    ['afterSkipped', '30 2 * * *', '2024-03-09T07:30Z', '2024-03-11T06:29Z', 2],
    ['repeated', '30 1 * * *', '2024-11-02T05:30Z', '2024-11-03T05:30Z', 2],
    ['afterRepeated', '30 1 * * *', '2024-11-02T05:30Z', '2024-11-04T06:29Z', 2],
    ['springHalves', '*/30 * * * *', '2024-03-10T05:00Z', '2024-03-10T09:00Z', 9],
    ['autumnHalves', '*/30 * * * *', '2024-11-03T04:00Z', '2024-11-03T08:00Z', 9],
  ];
  for (const [name, cron, from, to] of stretches) {
    await queue.schedules.upsert({ ...common, key: name, name, cron, endAt: new Date(to) });
    await plant(name, Date.parse(from));
  }
  await scope.start(SCHEDULER);
  for (const [name, , , , count] of stretches) {
    await ended(name);
    expect([name, await jobs(name)]).toEqual([name, count]);
  }

  // As a process would that first starts inside a repeated hour.
  const startAt = new Date('2055-11-07T06:10Z');
  await queue.schedules.upsert({ ...common, key: 'k', name: 'n', cron: '30 1 * * *', startAt });
  expect((await info('k')).nextRunAt).toEqual(new Date('2055-11-08T06:30Z'));
});

test('damaged schedules are reported, block no other, and are mended by an upsert', async () => {
  const { queue, raw, key, plant, ended, jobs, info, runtime } = await watched();
  const seen = record(runtime);
  const longAgo = Date.now() - 50 * HOUR;
  const edited = (edit) => (name) => plant(name, longAgo, edit);
  const replaced = (part, value) => async (name) => {
    await (value ? raw.hset(key(part), name, value) : raw.hdel(key(part), name));
    await (part === 'schedules' ? raw.zadd(key('schedules:due'), 0, name) : plant(name, longAgo));
  };
  const damage = {
    notJson: replaced('schedules', Buffer.from([0xff, 0x7b])),
    null: replaced('schedules', 'null'),
    noData: replaced('schedules:data'),
    otherData: replaced('schedules:data', 'junk'),
    noJob: edited((stored) => delete stored.job),
    noNextRun: edited((stored) => delete stored.nextRunAt),
    badPolicy: edited((stored) => (stored.timing.missed = 'some')),
    badCron: edited((stored) => (stored.timing.cron = '99 * * * *')),
    badZone: edited((stored) =>
      Object.assign(stored.timing, { cron: '0 * * * *', tz: 'Mars/Olympus' }),
    ),
    badTerms: edited(({ job }) => (job.terms = { delayMs: 0, runAt: 0, mode: 2, windowMs: 0 })),
  };
  const names = Object.keys(damage);
  const upsert = (name) => queue.schedules.upsert({ key: name, name, everyMs: HOUR });
  for (const name of names) await upsert(name).then(damage[name]);
  await queue.schedules.upsert({ key: 'sound', name: 'sound', everyMs: 10, limit: 3 });
  await ended('sound');

  await expect
    .poll(() => seen.error.map(({ message }) => /"(\w+)"/.exec(message)?.[1]).sort())
    .toEqual(names.toSorted());
  expect(new Set(seen.error.map(({ code }) => code))).toEqual(new Set(['SCHEDULE_DAMAGED']));
  const listed = await queue.schedules.list();
  expect(listed.filter(({ damaged }) => damaged).map(({ key }) => key)).toEqual(
    expect.arrayContaining(['notJson', 'noNextRun', 'badCron', 'badZone']),
  );

  for (const name of names) {
    await upsert(name);
    expect(+(await info(name)).nextRunAt).toBeGreaterThan(Date.now());
  }
  expect(await queue.counts()).toMatchObject({ waiting: 3 });
  await plant('otherData', Date.now());
  await expect.poll(() => jobs('otherData')).toBe(1);
});
