import { describe, expect, it } from 'vitest';
import { HOUR, plans } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { byHand, counts, idsOf, range, worked } from './queues.js';

const newScope = useRedis();

const createdOf = (added) => added.map(({ created }) => created);

describe('an id', () => {
  it.each(['123', 'a:b', '{a} *\r\n\0é'])('such as %j is taken in every state', async (id) => {
    const { queue, holder } = await byHand(newScope());
    const staysTaken = async (state) => {
      for (const delayMs of [0, HOUR]) {
        expect(await queue.add('job', 'again', { id, delayMs })).toEqual({ id, created: false });
      }
      expect(await queue.getJob(id)).toEqual(state && expect.objectContaining({ state, data: 1 }));
    };
    expect(await queue.add('job', 1, { id, delayMs: HOUR })).toEqual({ id, created: true });
    await staysTaken('delayed');
    await queue.promote(id);
    await staysTaken('waiting');
    const jobs = await holder.take();
    await staysTaken('active');
    await holder.move(jobs, plans.bury());
    await staysTaken('dead');
    await queue.dlq.replay();
    await holder.ack(await holder.take());
    await staysTaken(null);
    expect(await queue.counts()).toEqual(counts({ completed: 1 }));
  });

  it.each([
    ['completed', async (_queue, holder) => holder.ack(await holder.take(), { ttlMs: 2 * HOUR })],
    ['was cancelled', (queue) => queue.cancel('a')],
    [
      'died and was removed',
      async (queue, holder) => {
        await holder.move(await holder.take(), plans.bury());
        await queue.dlq.remove();
      },
    ],
  ])('is free an hour after its job %s', async (_how, end) => {
    const { scope, queue, holder } = await byHand(newScope());
    const add = (data) => queue.add('job', data, { id: 'a' });
    await add('old');
    await end(queue, holder);
    expect(await add('early')).toMatchObject({ created: false });
    const [raw, key] = [scope.raw(), scope.key('q', 'ended:a')];
    expect((await raw.pttl(key)) / HOUR).toBeCloseTo(1, 1);
    await raw.pexpire(key, 2);
    await expect.poll(() => add('new')).toMatchObject({ created: true });
    await holder.ack(await holder.take(), { result: 'new', ttlMs: HOUR });
    expect((await queue.list({ state: 'completed' })).jobs).toMatchObject([{ result: 'new' }]);
  });

  it('makes one job among racing producers, and within one bulk', async () => {
    const scope = newScope();
    const queues = await Promise.all(range(4).map(async () => (await scope.connect()).queue('q')));
    const jobs = range(200).map((n) => ({ name: 'job', options: { id: `${n % 100}` } }));
    const added = (await Promise.all(queues.map((queue) => queue.addBulk(jobs)))).flat();
    expect(idsOf(added.filter(({ created }) => created))).toEqual(range(100).map(String));
    expect(await queues[0].counts()).toEqual(counts({ waiting: 100 }));
  });
});

describe("dedupe 'unique'", () => {
  const dedupe = { mode: 'unique', key: 'k' };

  it.each([
    ['completes', (_queue, holder, jobs) => holder.ack(jobs)],
    ['dies', (_queue, holder, jobs) => holder.move(jobs, plans.bury())],
    ['is cancelled', (q, holder, jobs) => q.cancel(jobs[0].id).then(() => holder.renew([]))],
    ['is purged', (queue, holder) => holder.renew([]).then(() => queue.purge())],
  ])('holds its key through retries, until the job %s', async (_how, end) => {
    const { queue, holder } = await byHand(newScope());
    const add = () => queue.add('job', Math.random(), { dedupe });
    const duplicate = { id: (await add()).id, created: false };
    expect(await add()).toEqual(duplicate);
    await holder.move(await holder.take(), plans.retry(HOUR));
    expect(await add()).toEqual(duplicate);
    await queue.promote();
    const jobs = await holder.take();
    expect(await add()).toEqual(duplicate);
    await end(queue, holder, jobs);
    expect(await add()).toMatchObject({ created: true });
  });

  it("lets go after windowMs, and the old job's end does not free the new one's key", async () => {
    const { queue, holder } = await byHand(newScope());
    await queue.add('job', 1, { dedupe: { ...dedupe, windowMs: 20 } });
    await expect.poll(() => queue.add('job', 2, { dedupe })).toMatchObject({ created: true });
    await holder.ack(await holder.take());
    expect(await queue.add('job', 3, { dedupe })).toMatchObject({ created: false });
  });

  it('holds its key again when the job is replayed', async () => {
    const { queue, holder } = await byHand(newScope());
    const { id } = await queue.add('job', 1, { dedupe });
    await holder.move(await holder.take(), plans.bury());
    await queue.dlq.replay();
    expect(await queue.add('job', 2, { dedupe })).toEqual({ id, created: false });
  });
});

describe("dedupe 'throttle'", () => {
  it('lets the first in a window win, even once it has finished', async () => {
    const { queue, holder } = await byHand(newScope());
    const add = (key, windowMs) =>
      queue.add('job', 1, { dedupe: { mode: 'throttle', key, windowMs } });
    const { id } = await add('long', HOUR);
    await holder.ack(await holder.take());
    expect(await add('long', HOUR)).toEqual({ id, created: false });
    expect(await add('short', 20)).toMatchObject({ created: true });
    await expect.poll(() => add('short', 20)).toMatchObject({ created: true });
    expect(await queue.counts()).toEqual(counts({ waiting: 2, completed: 1 }));
  });
});

describe("dedupe 'debounce'", () => {
  const debounce = (windowMs) => ({ dedupe: { mode: 'debounce', key: 'k', windowMs } });

  it('replaces the job that has not started, keeps its id and moves its time', async () => {
    const { queue } = await byHand(newScope());
    const { id } = await queue.add('first', 1, debounce(HOUR));
    await queue.promote();
    const [, last] = await queue.addBulk([
      { name: 'second', data: 2, options: debounce(HOUR) },
      { name: 'third', data: 3, options: { ...debounce(2 * HOUR), maxAttempts: 7 } },
    ]);
    expect(last).toEqual({ id, created: false });
    const job = await queue.getJob(id);
    expect(job).toMatchObject({ name: 'third', data: 3, options: { maxAttempts: 7 } });
    expect(job.runAt - job.enqueuedAt).toBe(2 * HOUR);
    expect(await queue.counts()).toEqual(counts({ delayed: 1 }));
  });

  it('adds a job beside one that runs or waits for a retry', async () => {
    const { queue, holder } = await byHand(newScope());
    const add = () => queue.add('job', null, debounce(HOUR));
    await add();
    await queue.promote();
    const running = await holder.take();
    const second = await add();
    expect(second.created).toBe(true);
    await holder.ack(running);
    expect(await add()).toEqual({ id: second.id, created: false });
    await queue.promote();
    await holder.move(await holder.take(), plans.retry(HOUR));
    expect(await add()).toMatchObject({ created: true });
  });

  it('runs once with the last payload, and all who wait get that result', async () => {
    const { queue } = await worked(newScope());
    const results = range(5).map((n) => queue.addAndWait('echo', n, debounce(30)));
    expect(await Promise.all(results)).toEqual([4, 4, 4, 4, 4]);
    expect(await queue.counts()).toEqual(counts({ completed: 1 }));
  });
});

describe('the dedupe key', () => {
  const addAll = async (jobs, dedupe = { mode: 'unique' }) => {
    const { queue } = await byHand(newScope(), { defaults: { dedupe } });
    return createdOf(await queue.addBulk(jobs));
  };

  it('is by default the name and data, whatever the order of keys and members', async () => {
    const entries = [
      ['a', 1],
      ['b', [{ x: 1, y: 2 }]],
    ];
    const reversed = [
      ['b', [{ y: 2, x: 1 }]],
      ['a', 1],
    ];
    const shapes = [Object.fromEntries, (list) => new Map(list), (list) => new Set(list)];
    const data = shapes.flatMap((make) => [make(entries), make(reversed)]);
    const jobs = [...data.map((data) => ({ name: 'a', data })), { name: 'b', data: data[0] }];
    expect(await addAll(jobs)).toEqual([true, false, true, false, true, false, true]);
  });

  it('tells apart all that a handler could', async () => {
    const data = [
      1,
      '1',
      1n,
      [1],
      [[1]],
      [1, 2],
      [2, 1],
      null,
      undefined,
      {},
      [],
      { a: undefined },
    ];
    data.push(new Date(1), new Date(2), Buffer.of(1), Uint8Array.of(1), { a: 1 }, [['a', 1]]);
    expect(await addAll(data.map((data) => ({ name: 'a', data })))).not.toContain(false);
  });

  it('belongs to one mode', async () => {
    const jobs = ['unique', 'throttle', 'debounce'].map((mode) => {
      return { name: 'job', options: { dedupe: { mode, key: 'k', windowMs: HOUR } } };
    });
    expect(await addAll([...jobs, ...jobs])).toEqual([true, true, true, false, false, false]);
  });

  it.each(['throttle', 'debounce'])('needs a window in %s mode', async (mode) => {
    await expect(addAll([{ name: 'job' }], { mode })).rejects.toThrow(
      `jobs[0].options.dedupe.windowMs: is required in '${mode}' mode`,
    );
  });
});

describe('expiresInMs', () => {
  it('buries a job that starts too late, but not a retry or a replay', async () => {
    const { scope, queue: idle, holder } = await byHand(newScope());
    const options = { expiresInMs: 1, keepResult: true };
    await idle.add('echo', 'retried', { id: 'retried', ...options });
    await holder.move(await holder.take(), plans.retry(0));
    await idle.add('echo', 'late', { id: 'late', ...options });
    await idle.add('echo', 'in time', { id: 'in time', ...options, expiresInMs: HOUR });
    const { queue } = await worked(scope);
    await expect(queue.waitForResult('late')).rejects.toMatchObject({ reason: 'expired' });
    expect(await queue.dlq.peek()).toMatchObject([{ attempt: 0, error: { code: 'JOB_EXPIRED' } }]);
    await queue.dlq.replay();
    const ids = ['retried', 'late', 'in time'];
    expect(await Promise.all(ids.map((id) => queue.waitForResult(id)))).toEqual(ids);
  });
});
