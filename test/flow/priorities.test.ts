import { describe, expect, it } from 'vitest';
import { byHand, counts, idsOf, range } from '../client/queues.js';
import { HOUR, plans } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { another, named, put, runAll, takeAll } from './by-hand.js';

const newScope = useRedis();

describe('priorities', () => {
  it('go from 1 to 5, and first in, first out within each', async () => {
    const { queue, holder } = await byHand(newScope());
    const given = range(60).map((n) => [5, undefined, 1, 4, 3, 2][n % 6]);
    const added = await queue.addBulk(
      given.map((priority) => ({ name: 'job', options: { priority } })),
    );
    const expected = [1, 2, 3, 4, 5].flatMap((level) =>
      added.filter((_, n) => (given[n] ?? 3) === level),
    );
    expect(idsOf((await queue.list({ state: 'waiting' })).jobs)).toEqual(idsOf(expected));
    expect(idsOf(await takeAll(holder))).toEqual(idsOf(expected));
  });

  it('are kept through a delay, a retry, a reclaim and a replay', async () => {
    const { queue, holder } = await byHand(newScope());
    await put(queue, 'plain');
    await put(queue, 'urgent', { priority: 1, delayMs: HOUR });
    const next = async () => {
      const jobs = await holder.take();
      expect(named(jobs)).toBe('urgent');
      return jobs;
    };
    await queue.promote();
    await holder.move(await next(), plans.retry(HOUR));
    await queue.promote();
    await next();
    await holder.fallSilent();
    await holder.reclaim();
    await holder.move(await next(), plans.bury());
    expect(await queue.dlq.peek()).toMatchObject([{ priority: 1 }]);
    await queue.dlq.replay();
    expect(await runAll(holder)).toBe('urgent plain');
  });

  it('put a reclaimed job at the front of its own, and a retried one at the back', async () => {
    const { queue, holder } = await byHand(newScope());
    await put(queue, 'retried lost waiting', { priority: 4 });
    await holder.move(await holder.take(), plans.retry(0));
    await holder.take();
    await put(queue, 'plain');
    await holder.fallSilent();
    await holder.reclaim();
    expect(await runAll(holder)).toBe('plain lost waiting retried');
  });

  it('keep the order of jobs that are given back, whatever their options', async () => {
    const { queue, holder } = await byHand(newScope());
    const jobs = range(200).map((n) => ({ name: 'job', options: n % 3 ? {} : { id: `own-${n}` } }));
    const added = await queue.addBulk(jobs);
    await holder.move(await takeAll(holder), plans.giveBack);
    expect(idsOf(await takeAll(holder))).toEqual(idsOf(added));
  });

  it.each([0, 6, 1.5, '1'])('refuse %j', async (priority) => {
    const { queue } = await byHand(newScope());
    await expect(queue.add('job', 1, { priority })).rejects.toThrow(/options\.priority.*1 to 5/);
  });
});

describe('a pause', () => {
  it('stops every take and no add, and lets held jobs end', async () => {
    const { queue, holder } = await byHand(newScope());
    await put(queue, 'running fetched waiting');
    const [running, fetched] = await holder.take(2);
    await queue.pause();
    expect(await queue.isPaused()).toBe(true);
    expect(await holder.renew([running.lease.id])).toMatchObject({ paused: true });
    await put(queue, 'urgent', { priority: 1 });
    await holder.ack([running]);
    await holder.move([fetched], plans.giveBack);
    expect(await another(holder).take()).toEqual([]);
    expect(await queue.counts()).toEqual(counts({ waiting: 3, completed: 1 }));

    await queue.resume();
    expect(await queue.isPaused()).toBe(false);
    expect(await runAll(holder)).toBe('urgent fetched waiting');
  });
});
