import { describe, expect, it } from 'vitest';
import { HOUR, plans } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { byHand, counts, fill, idsOf, pagesOf, range } from './queues.js';

const newScope = useRedis();

const nameOf = (n) => (n % 100 === 99 ? 'rare' : 'usual');

/** For each state, how to bring there 600 jobs that wait, so that they lie in all of its places. */
const BRING = {
  waiting: async (holder) => holder.move(await holder.take(150), plans.giveBack),
  async active(holder) {
    await BRING.waiting(holder);
    await holder.drain(() => {});
  },
  delayed: (holder) => holder.drain((jobs) => holder.move(jobs, plans.retry(HOUR))),
  dead: (holder) => holder.drain((jobs) => holder.move(jobs, plans.bury())),
  completed: (holder) => holder.drain((jobs) => holder.ack(jobs, { ttlMs: HOUR })),
};

describe('list', () => {
  it.each(Object.keys(BRING))('pages through the %s jobs, all or by name', async (state) => {
    const { queue, holder } = await byHand(newScope());
    const ids = await fill(queue, 600, undefined, nameOf);
    await BRING[state](holder);
    expect(await queue.counts()).toEqual(counts({ [state]: 600 }));
    for (const limit of [undefined, 7, 150, 599, 1000]) {
      const pages = await pagesOf(queue, { state, limit });
      expect(idsOf(pages.flat())).toEqual(ids);
      for (const page of pages.slice(0, -1)) expect(page).toHaveLength(limit ?? 100);
    }
    const rare = (await pagesOf(queue, { state, name: 'rare', limit: 4 })).flat();
    expect(rare.map(({ data }) => data)).toEqual([99, 199, 299, 399, 499, 599]);
    expect(rare[0]).toEqual(await queue.getJob(ids[99]));
    for (const other of Object.keys(BRING).filter((other) => other !== state)) {
      expect(await queue.list({ state: other })).toEqual({ jobs: [], cursor: null });
    }
  });

  it('goes on from its cursor when jobs have left between pages', async () => {
    const { queue, holder } = await byHand(newScope());
    const ids = await fill(queue, 10);
    const { cursor } = await queue.list({ state: 'waiting', limit: 3 });
    await holder.take(5);
    await queue.cancel(ids[6]);
    const { jobs } = await queue.list({ state: 'waiting', cursor });
    expect(jobs.map(({ data }) => data)).toEqual([5, 7, 8, 9]);
  });

  it('orders delayed jobs by when they are due', async () => {
    const { queue } = await byHand(newScope());
    const times = [3, 1, 2].map((hours) => new Date(Date.now() + hours * HOUR));
    await queue.addBulk(times.map((runAt) => ({ name: 'job', options: { runAt } })));
    const { jobs } = await queue.list({ state: 'delayed' });
    expect(jobs.map(({ runAt }) => runAt)).toEqual([times[1], times[2], times[0]]);
  });

  it('refuses a bad state, limit or cursor', async () => {
    const { queue } = await byHand(newScope());
    await fill(queue, 2);
    const { cursor } = await queue.list({ state: 'waiting', limit: 1 });
    await expect(queue.list({})).rejects.toThrow(/^options\.state: /);
    await expect(queue.list({ state: 'failed' })).rejects.toThrow(/^options\.state: .*'dead'/);
    await expect(queue.list({ state: 'dead', limit: 0 })).rejects.toThrow(/^options\.limit: /);
    await expect(queue.list({ state: 'active', cursor })).rejects.toThrow(/page of active jobs/);
    for (const position of ['1-1:1', `${'9'.repeat(30)}-1`, 'junk']) {
      const damaged = cursor.replace(/[^.]*$/, Buffer.from(position).toString('base64url'));
      await expect(queue.list({ state: 'waiting', cursor: damaged })).rejects.toThrow(/^cursor: /);
    }
  });
});

it('lists the queues of its own prefix that have had a job, sorted', async () => {
  const [client, stranger] = [await newScope().connect(), await newScope().connect()];
  const names = ['a', 'a:b', 'b*', '{c}', 'é %'];
  for (const name of names.toReversed()) await client.queue(name).add('job', null);
  await client.queue('only looked at').counts();
  expect(await client.listQueues()).toEqual(names);
  expect(await stranger.listQueues()).toEqual([]);
});

it('gives as lag the jobs that wait, without the delayed and running ones', async () => {
  const { queue, holder } = await byHand(newScope());
  expect(await queue.lag()).toBe(0);
  await Promise.all([fill(queue, 10), fill(queue, 5, { delayMs: HOUR })]);
  await holder.move((await holder.take(4)).slice(0, 1), plans.giveBack);
  expect(await queue.lag()).toBe(7);
});

it('purges waiting and delayed jobs, frees their ids, and leaves the others', async () => {
  const { queue, holder } = await byHand(newScope());
  await Promise.all([fill(queue, 600), fill(queue, 600, { delayMs: HOUR })]);
  await queue.add('job', null, { id: 'a' });
  const [running, dead, returned, retrying] = await holder.take(4);
  await holder.move([dead], plans.bury());
  await holder.move([returned], plans.giveBack);
  await holder.move([retrying], plans.retry(HOUR));
  expect([await queue.purge(), await queue.purge()]).toEqual([1199, 0]);
  expect(await queue.counts()).toEqual(counts({ active: 1, dead: 1 }));
  expect(await holder.ack([running])).toEqual(new Set());
  expect(await queue.add('job', null, { id: 'a' })).toMatchObject({ created: true });
  expect(idsOf(await holder.take(10))).toEqual(['a']);
});

it('promotes one delayed job, or all of them in the order they were due', async () => {
  const { queue, holder } = await byHand(newScope());
  const later = await fill(queue, 600, { delayMs: 2 * HOUR });
  const sooner = await fill(queue, 600, { delayMs: HOUR });
  const chosen = later.pop();
  const promoted = [];
  for (const id of [chosen, chosen, 'unknown', undefined, undefined]) {
    promoted.push(await queue.promote(id));
  }
  expect(promoted).toEqual([1, 0, 0, 1199, 0]);
  expect(idsOf(await holder.take(2000))).toEqual([chosen, ...sooner, ...later]);
});

it("adds none of a bulk in which a runAt is past maxDelayMs by Redis's clock", async () => {
  const { queue } = await byHand(newScope(), { maxDelayMs: HOUR });
  const job = (hours) => ({ name: 'job', options: { runAt: new Date(Date.now() + hours * HOUR) } });
  const [before, refused, after] = await Promise.allSettled([
    queue.add('job', null),
    queue.addBulk([...range(600).map(() => job(0.5)), job(2)]),
    queue.addBulk([job(0.5), job(-1)]),
  ]);
  expect([before.status, after.status]).toEqual(['fulfilled', 'fulfilled']);
  expect(refused.reason.message).toMatch(/^jobs\[600\]\.options\.runAt: expected a time within/);
  expect(await queue.counts()).toEqual(counts({ waiting: 2, delayed: 1 }));
});
