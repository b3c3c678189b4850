import { describe, expect, it } from 'vitest';
import { QueueFullError } from '../../dist/index.js';
import { HOUR, plans } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { byHand, counts, fill, range } from './queues.js';

const newScope = useRedis();

describe('maxBacklog', () => {
  it('refuses the add that would pass it, unless that is forced', async () => {
    const { queue } = await byHand(newScope(), { maxBacklog: 2 });
    await fill(queue, 2);
    const error = await queue.add('job', null).catch((error) => error);
    expect(error).toBeInstanceOf(QueueFullError);
    expect(error).toMatchObject({ code: 'QUEUE_FULL', message: expect.stringMatching(/"q".* 2 /) });
    await expect(queue.add('job', null, { delayMs: HOUR })).rejects.toThrow(QueueFullError);
    await expect(queue.addAndWait('job', null)).rejects.toThrow(QueueFullError);
    await fill(queue, 2, { force: true });
    expect(await queue.counts()).toEqual(counts({ waiting: 4 }));
  });

  it('counts only the jobs that wait', async () => {
    const { queue, holder } = await byHand(newScope(), { maxBacklog: 3 });
    await fill(queue, 3, { delayMs: HOUR });
    await fill(queue, 3);
    const [dead, returned] = await holder.take(3);
    await holder.move([dead], plans.bury());
    await holder.move([returned], plans.giveBack);
    await fill(queue, 2);
    await expect(fill(queue, 1)).rejects.toThrow(QueueFullError);
  });

  it('is met exactly by racing producers', async () => {
    const scope = newScope();
    const clients = await Promise.all(range(4).map(() => scope.connect()));
    const queues = clients.map((client) => client.queue('q', { maxBacklog: 137 }));
    let accepted = 0;
    const addUntilFull = async (queue) => {
      for (; ; accepted++) await queue.add('job', null);
    };
    const ends = await Promise.allSettled(range(40).map((n) => addUntilFull(queues[n % 4])));
    expect(new Set(ends.map(({ reason }) => reason.code))).toEqual(new Set(['QUEUE_FULL']));
    expect([accepted, await queues[0].lag()]).toEqual([137, 137]);
  });

  it.each([10, 1200])('takes a bulk of %i whole or not at all, beside other adds', async (size) => {
    const { queue } = await byHand(newScope(), { maxBacklog: size });
    const ends = await Promise.allSettled([1, size, size - 1, 1].map((n) => fill(queue, n)));
    expect(ends.map(({ value, reason }) => value?.length ?? reason.code)).toEqual([
      1,
      'QUEUE_FULL',
      size - 1,
      'QUEUE_FULL',
    ]);
    expect(await queue.lag()).toBe(size);
  });

  it('answers a duplicate when full, and a refused job claims nothing', async () => {
    const { queue } = await byHand(newScope(), { maxBacklog: 1 });
    await queue.add('job', null, { id: 'a' });
    expect(await queue.add('job', null, { id: 'a' })).toEqual({ id: 'a', created: false });
    const claims = ['unique', 'throttle'].map((mode) => ({ dedupe: { mode, windowMs: HOUR } }));
    for (const options of [{ id: 'b' }, ...claims]) {
      await expect(queue.add('job', null, options)).rejects.toThrow(QueueFullError);
      const forced = await queue.add('job', null, { ...options, force: true });
      expect(forced.created).toBe(true);
    }
  });

  it('binds only the handle that names it', async () => {
    const { client, queue } = await byHand(newScope(), { maxBacklog: 0 });
    const ends = await Promise.allSettled([fill(client.queue('q'), 1), fill(queue, 1)]);
    expect(ends.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
  });
});
