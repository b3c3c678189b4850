import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { byHand, LIGHT } from '../client/queues.js';
import { HOUR } from '../support/holder.js';
import { untilCounts } from '../support/jobs.js';
import { newLedger, writeHandlers } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();
const PRELOAD = fileURLToPath(new URL('../support/skewed-clock.cjs', import.meta.url));
const SOURCE = `export const defer = (job) => job.enqueue('q', 'echo', 0, { delayMs: job.data });`;

describe('a process whose clock is an hour off', () => {
  it.each([HOUR, -HOUR])('keeps to delays, expiry, schedules and leases (%i)', async (skewMs) => {
    const scope = newScope();
    const ledger = newLedger();
    const { queue, holder } = await byHand(scope);
    await queue.add('echo');
    holder.consumer.leaseMs = HOUR / 2;
    const held = await holder.take();

    const log = join(ledger.folder, 'skewed-threads');
    const env = {
      CLOCK_SKEW_MS: String(skewMs),
      CLOCK_SKEW_LOG: log,
      NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)}`,
    };
    const schedules = [{ name: 'nothing', cron: '* * * * * *', limit: 1 }];
    const queues = { q: { handlers: writeHandlers(ledger, SOURCE), schedules } };
    const startedAt = Date.now();
    const worker = await startWorker(scope, { ...LIGHT, queues }, { env });
    const { reader } = (await worker.call('stats')).actors;
    expect(readFileSync(log, 'utf8').split('\n')).toEqual(
      expect.arrayContaining(['0', String(reader.threadId)]),
    );

    await queue.add('echo', 0, { delayMs: 50, expiresInMs: HOUR / 2 });
    await queue.add('defer', HOUR / 2);
    const { id } = await queue.add('wait');
    const [started] = await ledger.waitFor('start', 1, id);
    expect(Math.abs(started.at - skewMs - Date.now())).toBeLessThan(HOUR / 10);
    await untilCounts(queue, { completed: 3, delayed: 1, active: 2 });

    const [{ runAt }] = (await queue.list({ state: 'delayed' })).jobs;
    expect(Math.abs(runAt - startedAt - HOUR / 2)).toBeLessThan(HOUR / 10);
    // Neither took the other's job.
    expect(await holder.reclaim()).toBe(0);
    expect([...(await holder.ack(held))]).toEqual([]);
  });
});
