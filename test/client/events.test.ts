import { getEventListeners } from 'node:events';
import { describe, expect, it } from 'vitest';
import { HOUR, plans } from '../support/holder.js';
import { newLedger } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';
import { LIGHT, byHand, eventsUntil, fill, idsOf, range, worked } from './queues.js';

const newScope = useRedis();

const first = (count, events) => eventsUntil(events, (_event, seen) => seen === count);

describe('the events of a queue', () => {
  it('tell the whole story of a job', async () => {
    const { queue } = await worked(newScope(), { maxAttempts: 2 });
    const story = eventsUntil(queue.events(), ({ type }) => type === 'cancelled');
    const backoff = { delayMs: 7 };
    const data = { values: [{ done: 1n }], failures: 2 };
    await queue.addAndWait('report', data, { id: 'a', backoff }).catch(() => {});
    await queue.addAndWait('echo', null, { id: 'b' });
    await queue.add('echo', null, { id: 'c', delayMs: HOUR });
    await queue.add('echo', null, { id: 'c' });
    await queue.cancel('c');

    const event = (id, name) => (type, attempt, detail?) => {
      return {
        id,
        name,
        type,
        attempt,
        ...detail,
        at: expect.any(Date),
        position: expect.any(String),
      };
    };
    const [a, b, c] = [event('a', 'report'), event('b', 'echo'), event('c', 'echo')];
    const [progress, error] = [{ done: 1n }, { name: 'Error', message: 'it failed' }];
    expect(await story).toEqual([
      a('added', 0),
      a('progress', 1, { progress }),
      a('failed', 1, { error }),
      a('retrying', 1, { delayMs: 7 }),
      a('progress', 2, { progress }),
      a('failed', 2, { error }),
      a('dead', 2, { reason: 'retries_exhausted' }),
      b('added', 0),
      b('completed', 1),
      c('added', 0),
      c('cancelled', 0),
    ]);
    const next = first(1, queue.events());
    await queue.dlq.replay();
    expect(await next).toEqual([a('replayed', 0)]);
  });

  it('come from every process', async () => {
    const [scope, ledger] = [newScope(), newLedger()];
    const config = { ...LIGHT, queues: { q: { handlers: ledger.handlers, concurrency: 1 } } };
    await Promise.all([startWorker(scope, config), startWorker(scope, config)]);
    const queue = (await scope.connect()).queue('q');
    const events = first(4, queue.events());
    const ids = await fill(queue, 2, undefined, () => 'wait');
    const starts = await ledger.waitFor('start', 2);
    ledger.open();
    expect(starts[0].pid).not.toBe(starts[1].pid);
    expect(idsOf((await events).filter(({ type }) => type === 'completed')).sort()).toEqual(ids);
  });

  it('leave out an outcome that came too late', async () => {
    const { queue, holder } = await byHand(newScope());
    const [a, b] = await fill(queue, 2);
    const jobs = await holder.take(2);
    await holder.move([jobs[0]], plans.giveBack);
    const events = first(2, queue.events());
    await queue.counts();
    await holder.progress([jobs[0]], 'late');
    await holder.move([jobs[0]], plans.bury());
    await holder.ack(jobs);
    await queue.cancel(a);
    expect(await events).toMatchObject([
      { type: 'completed', id: b },
      { type: 'cancelled', id: a },
    ]);
  });

  it('are not written under events: false', async () => {
    const { scope, queue } = await worked(newScope(), { events: false });
    await (await scope.connect()).queue('q').addAndWait('report', { values: [1], failures: 1 });
    expect(await queue.counts()).toMatchObject({ completed: 1 });
    expect(await scope.raw().exists(scope.key('q', 'events'))).toBe(0);
  });

  it('are bounded to the newest 4 to 5 MiB', async () => {
    const { scope, queue, holder } = await byHand(newScope());
    await queue.add('job', null);
    const jobs = await holder.take();
    const [added] = await first(1, queue.events({ from: 'start' }));
    const padding = 'x'.repeat(16_000);
    for (const n of range(400)) await holder.progress(jobs, { n, padding });
    const isNewest = ({ progress }) => progress?.n === 399;
    const kept = await eventsUntil(queue.events({ from: added.position }), isNewest);
    expect(kept.map(({ progress }) => progress.n)).toEqual(range(400).slice(-kept.length));
    expect(await scope.raw().xlen(scope.key('q', 'events'))).toBe(kept.length);
    expect((kept.length * padding.length) / 2 ** 20).toSatisfy((mib) => mib > 3.9 && mib < 5);
  });
});

describe('reading starts', () => {
  it('exactly after any position, inside a batch too', async () => {
    const { queue } = await byHand(newScope());
    const ids = [];
    for (const size of [1, 3, 1, 1, 4]) ids.push(...(await fill(queue, size)));
    const all = await first(10, queue.events({ from: 'start' }));
    expect(idsOf(all)).toEqual(ids);
    for (const n of range(9)) {
      expect(await first(9 - n, queue.events({ from: all[n].position }))).toEqual(all.slice(n + 1));
    }
  });

  it('at the call by default, and not at the first read', async () => {
    const { queue } = await byHand(newScope());
    await queue.add('before', null);
    const events = queue.events();
    await queue.add('after', null);
    expect(await first(1, events)).toMatchObject([{ name: 'after' }]);
  });

  it('at a time', async () => {
    const { queue } = await byHand(newScope());
    const [[before]] = await Promise.all([first(1, queue.events()), queue.add('before', null)]);
    await expect.poll(() => Date.now()).toBeGreaterThan(before.at.getTime());
    await queue.add('after', null);
    const nameFrom = async (ms) => (await first(1, queue.events({ from: new Date(ms) })))[0].name;
    const times = [0, before.at.getTime(), before.at.getTime() + 1];
    expect(await Promise.all(times.map(nameFrom))).toEqual(['before', 'before', 'after']);
  });

  it('nowhere else', async () => {
    const { queue } = await byHand(newScope());
    for (const from of ['yesterday', '1-1', 5, new Date(NaN)]) {
      expect(() => queue.events({ from })).toThrow(/^options\.from: expected 'now', 'start'/);
    }
  });
});

describe('reading', () => {
  const readers = async (raw) =>
    (await raw.client('LIST')).match(/name=troupe-events/g)?.length ?? 0;

  it.each([
    ['a break', ({ events }) => events.return()],
    ['its signal', ({ controller }) => controller.abort()],
    ['the end of its client', ({ client }) => client.close()],
  ])('ends quietly at %s, and frees its connection', async (_what, end) => {
    const { scope, client, queue } = await byHand(newScope());
    const [raw, controller] = [scope.raw(), new AbortController()];
    const events = queue.events({ signal: controller.signal });
    const next = events.next();
    await expect.poll(() => readers(raw)).toBe(1);
    await end({ events, controller, client });
    expect(await next).toEqual({ done: true, value: undefined });
    await expect.poll(() => readers(raw)).toBe(0);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
  });

  it('misses and repeats nothing when its connection is cut', async () => {
    const { scope, queue } = await byHand(newScope());
    const raw = scope.raw();
    const events = first(6, queue.events());
    const ids = [];
    for (let round = 0; round < 3; round++) {
      await expect.poll(() => readers(raw)).toBe(1);
      const [, id] = /^id=(\d+) .*name=troupe-events/m.exec(await raw.client('LIST'));
      await raw.client('KILL', 'ID', id);
      ids.push(...(await fill(queue, 2)));
    }
    expect(idsOf(await events)).toEqual(ids);
  });
});
