import { expect, it, onTestFinished, vi } from 'vitest';
import { HOUR, newHolder } from '../support/holder.js';
import { newLedger } from '../support/ledger.js';
import { ownRedis } from '../support/redis.js';
import { byHand, commandCounts, fill } from './queues.js';

const watchers = (raw, scope) => raw.zcard(scope.key('q', 'watched'));

it('tells 10,000 waiters on one connection, without polling', async () => {
  // With the periodic recheck stopped, only a message from Redis can end a wait.
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { scope, queue, holder } = await byHand(await ownRedis());
  const raw = scope.raw();
  const ids = await fill(queue, 10_000);
  const { signal } = new AbortController();
  const results = Promise.all(ids.map((id) => queue.waitForResult(id, { signal })));
  await expect.poll(() => watchers(raw, scope)).toBe(10_000);
  const connections = (await raw.client('LIST')).match(/name=troupe-\w+/g);
  expect(connections.sort()).toEqual(['name=troupe-client', 'name=troupe-waiters']);

  await raw.config('RESETSTAT');
  await holder.drain((jobs) => holder.ack(jobs, { result: jobs[0].lease.id, ttlMs: HOUR }));
  expect(await results).toEqual(ids.map((_id, n) => Math.floor(n / 256) + 1));
  const { publish, zadd, get } = await commandCounts(raw);
  // A message and a lease for each batch, no further watch, and one read for each result.
  expect({ publish, zadd, get }).toEqual({ publish: 40, zadd: 40, get: 10_000 });
});

it('learns of an end that came while the client was shut out', async () => {
  const scope = await ownRedis();
  const raw = scope.raw();
  await raw.acl('SETUSER', 'app', 'on', '>pass', '~*', '&*', '+@all');
  const client = await scope.connect({ redis: scope.redis.replace('//', '//app:pass@') });
  const holder = newHolder(scope);
  const result = client.queue('q').addAndWait('job', null);
  await expect.poll(() => watchers(raw, scope)).toBe(1);
  const jobs = await holder.take();

  await raw.multi().config('SET', 'maxclients', 1).client('KILL', 'USER', 'app').exec();
  await holder.ack(jobs, { result: 'done', ttlMs: HOUR });
  await raw.config('SET', 'maxclients', 100);
  expect(await result).toBe('done');
});

it('outlasts a restart of Redis that is longer than commandTimeoutMs', async () => {
  const settings = { dir: newLedger().folder, args: ['--appendonly', 'yes'] };
  const scope = await ownRedis(settings);
  const queue = (await scope.connect({ commandTimeoutMs: 1500 })).queue('q');
  const raw = scope.raw();
  const [a, b] = await fill(queue, 2);
  const before = queue.waitForResult(a);
  await expect.poll(() => watchers(raw, scope)).toBe(1);

  await scope.server.stop();
  const during = queue.waitForResult(b);
  for (let round = 0; round < 2; round++) {
    await expect(queue.counts()).rejects.toMatchObject({ code: 'REDIS_UNAVAILABLE' });
  }
  await ownRedis({ ...settings, port: scope.server.port });
  const holder = newHolder(scope);
  await expect.poll(() => holder.reclaim()).toBe(0);
  await holder.ack(await holder.take(2), { result: 'done', ttlMs: HOUR });
  expect(await Promise.all([before, during])).toEqual(['done', 'done']);
});

it('rejects every wait at once for a user who may not subscribe', async () => {
  const scope = await ownRedis();
  await scope.raw().acl('SETUSER', 'app', 'on', '>pass', '~*', 'resetchannels', '+@all');
  const client = await scope.connect({ redis: scope.redis.replace('//', '//app:pass@') });
  const wait = (options) => client.queue('q').waitForResult('a', options);
  const refusal = { code: 'REDIS_REFUSED', message: expect.stringContaining('channel') };
  await expect(wait()).rejects.toMatchObject(refusal);
  await expect(wait({ timeoutMs: 0 })).rejects.toMatchObject(refusal);
});
