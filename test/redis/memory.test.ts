import { describe, expect, it } from 'vitest';
import { byHand, counts, fill, LIGHT } from '../client/queues.js';
import { HOUR } from '../support/holder.js';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger } from '../support/ledger.js';
import { ownRedis } from '../support/redis.js';
import { keptLog } from '../support/shared-runtime.js';

const FULL = { code: 'REDIS_OUT_OF_MEMORY', message: expect.stringContaining('maxmemory') };

describe('a Redis at maxmemory', () => {
  it('refuses adds whole, and lets a new worker drain every kind of job', async () => {
    const scope = await ownRedis();
    const { queue, holder } = await byHand(scope);
    await queue.addBulk([
      ...numbered(20, 'nothing'),
      ...numbered(5, 'echo', {}, { key: 'k', keepResult: true }),
      ...numbered(5, 'echo', {}, { delayMs: 20 }),
      ...numbered(5, 'fail'),
    ]);
    const [later] = await fill(queue, 2, { delayMs: HOUR });
    await holder.take(3);
    await holder.fallSilent();
    await scope.raw().config('SET', 'maxmemory', 1);

    for (const options of [{}, { id: 'own' }, { delayMs: 5 }, { dedupe: { mode: 'unique' } }]) {
      await expect(queue.add('echo', 1, options)).rejects.toMatchObject(FULL);
    }
    const limits = { rate: { max: 1000, perMs: 10 } };
    const q = { handlers: newLedger().handlers, backoff: { delayMs: 1, jitterMs: 0 }, limits };
    const runtime = await scope.start({ ...LIGHT, queues: { q } });
    await untilCounts(queue, { completed: 30, dead: 5, delayed: 2 });
    expect(runtime.health().problems).toEqual([]);
    expect([await queue.cancel(later), await queue.purge(), await queue.dlq.remove()]).toEqual([
      'removed',
      1,
      5,
    ]);
  });

  it('loses no job when it evicts every key that has a TTL', async () => {
    const scope = await ownRedis({ args: ['--maxmemory-policy', 'volatile-lru'] });
    const { lines, logger } = keptLog();
    await scope.connect({ logger });
    const { queue, holder } = await byHand(scope);
    const [kept] = await fill(queue, 6, { key: 'k', keepResult: true });
    await fill(queue, 2, { delayMs: HOUR });
    await holder.ack(await holder.take(), { result: 1, ttlMs: HOUR });
    const held = await holder.take();
    await scope.raw().config('SET', 'maxmemory', 1);

    await expect.poll(() => queue.getResult(kept)).toBeUndefined();
    await holder.ack(held);
    await queue.promote();
    await holder.drain((jobs) => holder.ack(jobs));
    expect(await queue.counts()).toEqual(counts({ completed: 8 }));
    expect(lines).toEqual([]);
  });

  it('gets one warning if it may evict any key', async () => {
    const scope = await ownRedis({ args: ['--maxmemory-policy', 'allkeys-lru'] });
    const { lines, logger } = keptLog();
    await fill((await scope.connect({ logger })).queue('q'), 2);
    expect(lines).toMatchObject([{ level: 40, evictionPolicy: 'allkeys-lru' }]);
  });
});
