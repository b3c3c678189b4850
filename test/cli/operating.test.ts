import { describe, expect, it } from 'vitest';
import { counts, fill, idsOf } from '../client/queues.js';
import { HOUR, plans } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { operate } from './in-process.js';

const newScope = useRedis();
const setUp = () => operate(newScope());

describe('troupe queue', () => {
  it('lists, counts and inspects', async () => {
    const { queue, kill, text, json } = await setUp();
    expect(await text('queue list')).toContain('There are no queues under the prefix');
    await kill('dead-one');
    await fill(queue, 1200);
    expect(await text('queue list')).toBe(
      'QUEUE   WAITING  DELAYED  ACTIVE  DEAD  WORKERS  STATE\n' +
        'emails    1,200        0       0     1        0  no worker\n',
    );
    expect(await json('queue stats emails')).toMatchObject([
      {
        counts: counts({ waiting: 1200, dead: 1 }),
        failedAttempts: 1,
        nextJobAgeMs: expect.any(Number),
      },
    ]);
    expect((await json('queue inspect emails -n 2')).jobs).toMatchObject({
      waiting: [{ data: 0 }, { data: 1 }],
      dead: [{ id: 'dead-one' }],
    });
  });

  it('purges waiting and delayed jobs, but not in a dry run', async () => {
    const { queue, kill, json } = await setUp();
    await kill('dead-one');
    await fill(queue, 3);
    await fill(queue, 2, { delayMs: HOUR });
    expect(await json('queue purge emails --dry-run')).toEqual({ matched: 5, purged: 0 });
    expect(await json('queue purge emails --yes')).toEqual({ matched: 5, purged: 5 });
    expect(await queue.counts()).toEqual(counts({ dead: 1 }));
  });

  it('controls one group or all, and asks which to look at', async () => {
    const { client, queue, troupe, text, json } = await setUp();
    for (const group of ['billing', 'shipping']) await queue.groups.create(group);
    await queue.groups.remove('default');
    await fill(queue, 2);
    const paused = async () => (await json('queue list')).map((row) => row.paused);

    await text('queue pause emails --group billing');
    expect(await paused()).toEqual([true, false]);
    await text('queue pause emails');
    expect((await troupe('queue resume emails -g billing')).code).toBe(1);
    await text('queue resume emails');
    expect(await paused()).toEqual([false, false]);

    await text('queue purge emails -g billing -y');
    expect((await client.queue('emails', { group: 'billing' }).counts()).waiting).toBe(0);
    expect((await json('job list emails -g shipping')).jobs).toHaveLength(2);
    expect((await troupe('job list emails')).stderr).toContain('The groups are: billing, shipping');
    expect((await troupe('queue pause emails -g biling')).stderr).toContain('mean "billing"?');
  });
});

describe('troupe job', () => {
  it('adds with options, once for an id, and from standard input', async () => {
    const { queue, text, json } = await setUp();
    const line = 'job add emails send --id a --delay 1.5h --priority 1 --attempts 7 -d {"n":1}';
    expect(await text(`${line} --create`)).toBe('a\n');
    expect(await json(line)).toEqual({ id: 'a', created: false });
    const job = await queue.getJob('a');
    expect(job).toMatchObject({ data: { n: 1 }, priority: 1, options: { maxAttempts: 7 } });
    expect(Math.round((job.runAt - job.enqueuedAt) / 60_000)).toBe(90);

    for (const encoding of ['utf8', 'utf16le']) {
      const input = Buffer.from('\uFEFF["é"]\r\n', encoding);
      const { id } = await json('job add emails send --data -', { input });
      expect((await queue.getJob(id)).data).toEqual(['é']);
    }
  });

  it('waits for the result', async () => {
    const { queue, holder, json } = await setUp();
    const waiting = json('job add emails send --create --wait 1m');
    await expect.poll(() => queue.counts()).toMatchObject({ waiting: 1 });
    await holder.ack(await holder.take(), { result: 5n, ttlMs: HOUR });
    expect((await waiting).result).toEqual({ $bigint: '5' });
  });

  it('shows the values that JSON lacks', async () => {
    const { queue, text, json } = await setUp();
    const data = [new Date(0), 7n, new Map([[1, new Set([NaN])]]), Buffer.from('hi'), undefined];
    await queue.add('send', [...data, Uint16Array.of(1), { $date: 'mine' }], { id: 'a' });
    expect((await json('job show emails a')).data).toEqual([
      { $date: '1970-01-01T00:00:00.000Z' },
      { $bigint: '7' },
      { $map: [[1, { $set: [{ $number: 'NaN' }] }]] },
      { $bytes: 'aGk=' },
      { $undefined: true },
      { $Uint16Array: 'AQA=' },
      { $object: { $date: 'mine' } },
    ]);
    expect(await text('job show emails a')).toMatch(/Date\(1970.*7n.*Map\(1\).*<68 69>/s);
  });

  it('lists page by page', async () => {
    const { queue, json } = await setUp();
    const ids = await fill(queue, 4);
    const first = await json('job list emails -n 2');
    const second = await json(`job list emails -n 2 --cursor ${first.cursor}`);
    expect(idsOf([...first.jobs, ...second.jobs])).toEqual(ids);
    expect(second.cursor).toBeNull();
  });

  it('traces each attempt with its time and error', async () => {
    const { queue, holder, text } = await setUp();
    await queue.add('send', 1, { id: 'a' });
    await holder.move(await holder.take(), { ...plans.retry(HOUR), message: 'first' });
    expect(await text('job trace emails a')).toContain('Attempt 2 is due at');
    await text('job replay emails a');
    await holder.move(await holder.take(), { ...plans.bury(), message: 'second' });
    const trace = await text('job trace emails a');
    const [one, two] = (await queue.getJob('a')).failures.map(({ at }) => at.toISOString());
    expect(trace).toMatch(new RegExp(`${one} .* attempt 1 failed.*\n +Error: first\n`));
    expect(trace).toMatch(new RegExp(`${two} .* attempt 2 failed.*\n +Error: second\n.* DLQ`));
  });

  it('replays and cancels, and fails where there is nothing to do', async () => {
    const { queue, kill, troupe, json } = await setUp();
    await kill('a');
    expect(await json('job replay emails a')).toMatchObject({ replayed: true });
    expect(await troupe('job replay emails a')).toMatchObject({
      code: 1,
      stdout: 'a is already waiting.\n',
    });
    const { code, stdout } = await troupe('job cancel emails a b --yes --json');
    expect([code, JSON.parse(stdout).map(({ result }) => result)]).toEqual([
      1,
      ['removed', 'not_found'],
    ]);
    expect(await queue.counts()).toEqual(counts());
  });

  it('says which other queue has the job', async () => {
    const { client, queue, troupe } = await setUp();
    await fill(queue, 1);
    await client.queue('reports').add('daily', 1, { id: 'a' });
    expect(await troupe('job show emails a')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('There is one in reports. [JOB_NOT_FOUND]'),
    });
  });
});

describe('troupe dlq', () => {
  async function withDead() {
    const tools = await setUp();
    await tools.kill('a', { message: 'No user 17' });
    await tools.kill('b', { message: 'No user 18' });
    await tools.kill('c', { name: 'print', message: 'Too slow', reason: 'timeout' });
    return tools;
  }

  it('filters alike in list and in a dry run', async () => {
    const { queue, json } = await withDead();
    for (const [filter, ids] of [
      ['--name print', ['c']],
      ['--reason unrecoverable', ['a', 'b']],
      ['--error USER --limit 1', ['a']],
      ['--since 1h', ['a', 'b', 'c']],
      ['--before 1h', []],
    ]) {
      expect(idsOf((await json(`dlq list ${filter}`)).jobs), filter).toEqual(ids);
      expect((await json(`dlq remove emails ${filter} --dry-run`)).ids, filter).toEqual(ids);
    }
    expect(await queue.counts()).toMatchObject({ dead: 3 });
  });

  it('groups by error, and requeues a group by its key', async () => {
    const { queue, text, json } = await withDead();
    const { total, errors } = await json('dlq stats');
    expect([total, errors]).toMatchObject([3, [{ count: 2, message: 'No user …' }, { count: 1 }]]);
    expect(await text('dlq inspect emails c')).toMatch(/dead \(timeout\).*Too slow/s);
    expect(await json(`dlq requeue emails --error ${errors[0].key}`)).toMatchObject({
      requeued: 2,
    });
    expect(idsOf(await queue.dlq.peek())).toEqual(['c']);
  });

  it('offers to requeue only the jobs that it counted', async () => {
    const { queue, kill, troupe, json } = await withDead();
    const { finishedAt: cutOff } = await queue.getJob('b');
    await expect.poll(() => Date.now()).toBeGreaterThan(cutOff.getTime() + 1);
    const before = new Date(cutOff.getTime() + 1).toISOString();
    await kill('later', { message: 'No user 19' });

    const { stderr } = await troupe(`dlq stats --before ${before}`);
    const offered = /troupe (dlq requeue .*) --prefix/.exec(stderr)[1];
    expect((await json(`${offered} --dry-run`)).ids).toEqual(['a', 'b']);
    expect((await troupe('dlq stats --error 17')).stderr).not.toContain('requeue');
  });

  it('takes ids or --all, and fails for an id that is not dead', async () => {
    const { queue, troupe, json } = await withDead();
    expect(await troupe('dlq requeue emails a z')).toMatchObject({
      code: 1,
      stdout: 'z is not in the DLQ.\nRequeued 1 job of emails.\n',
    });
    expect(await json('dlq remove emails --all --yes')).toMatchObject({ removed: 2 });
    expect(await queue.counts()).toEqual(counts({ waiting: 1 }));
  });

  it('covers more jobs than one step does', async () => {
    const { queue, holder, json } = await setUp();
    await fill(queue, 1100);
    await holder.drain((jobs) => holder.move(jobs, plans.bury()));
    expect(await json('dlq requeue emails --all')).toMatchObject({ requeued: 1100 });
  });
});

it('troupe schedule adds, replaces only when told to, lists and removes', async () => {
  const { queue, troupe, text, json } = await setUp();
  const cron = ['schedule', 'add', 'emails', 'digest', '--key', 'daily', '--cron', '0 9 * * *'];
  expect(await json([...cron, '--create'])).toMatchObject({
    nextRunAt: expect.stringContaining('T09:00'),
  });
  expect((await troupe([...cron, '--tz', '+01:00'])).code).toBe(2);
  expect(await json([...cron, '--tz', '+01:00', '-y'])).toMatchObject({ replaced: true });
  await text('schedule add emails ping --every 90s');
  expect(await text('schedule list')).toMatch(/daily .*0 9 \* \* \*.*T08:00.*\n.*every 1m 30s/);
  expect((await troupe('schedule remove emails dialy -y')).stderr).toContain('mean "daily"?');
  await text('schedule remove emails daily -y');
  expect(await queue.schedules.list()).toMatchObject([{ key: 'ping::90000' }]);
});
