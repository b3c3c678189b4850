import { connect, startRuntime, UnrecoverableError } from 'troupemq';
import { drainQueue, makeJob, runHandler, startTestRedis } from 'troupemq/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { newLedger } from '../support/ledger.js';

const DAY = 86_400_000;

describe('with no Redis', () => {
  test('a handler runs with a made-up job that bears its name', async () => {
    const welcome = ({ id, name, queue, attempt, data, signal, log }) => {
      log.info('silent');
      return { id, name, queue, attempt, data, aborted: signal.aborted };
    };
    expect(await runHandler(welcome, { to: 'a' })).toEqual({
      id: expect.stringMatching(/^[0-9A-Z]{26}$/),
      name: 'welcome',
      queue: 'test',
      attempt: 1,
      data: { to: 'a' },
      aborted: false,
    });
    const parts = { id: 'x', name: 'other', queue: 'emails', attempt: 3 };
    expect(await runHandler(welcome, 0, { ...parts, signal: AbortSignal.abort() })).toEqual({
      ...parts,
      data: 0,
      aborted: true,
    });
  });

  test('what a handler throws is the rejection', async () => {
    const error = new UnrecoverableError('no such user');
    await expect(
      runHandler(() => {
        throw error;
      }, null),
    ).rejects.toBe(error);
  });

  test('data arrives as it would from a queue', () => {
    class User {
      since = new Date(5);
    }
    expect(makeJob(new User()).data).toStrictEqual({ since: new Date(5) });
    expect(() => makeJob({ done() {} })).toThrow(/data\.done/);
  });

  test('a job remembers its progress and the jobs that it added, and checks them', async () => {
    const job = makeJob(null);
    const { progress, enqueue } = job;
    const state = { done: 1 };
    await progress(state);
    state.done = 2;
    await progress(state);
    expect(await enqueue('emails', 'welcome', state, { id: 'w' })).toEqual({
      id: 'w',
      created: true,
    });
    await expect(enqueue('emails', 'welcome', state, { delay: 5 })).rejects.toThrow(/delayMs/);
    expect(job.reported).toEqual([{ done: 1 }, { done: 2 }]);
    expect(job.enqueued).toEqual([
      { queue: 'emails', name: 'welcome', data: { done: 2 }, options: { id: 'w' } },
    ]);
  });

  test('mistakes are named', async () => {
    expect(() => makeJob(null, { attempts: 2 })).toThrow(/parts\.attempts.*Did you mean "attempt"/);
    await expect(runHandler(undefined, null)).rejects.toThrow(
      'handler: expected a handler function, got undefined',
    );
    await expect(startTestRedis({ prot: 1 })).rejects.toThrow(/Did you mean "port"/);
    await expect(startTestRedis({ port: 0 })).rejects.toMatchObject({ code: 'INVALID_OPTION' });
    await expect(drainQueue({}, { timeout: 1 })).rejects.toThrow(/Did you mean "timeoutMs"/);
  });
});

describe('with a test Redis', () => {
  let redis;
  beforeAll(async () => void (redis = await startTestRedis()));
  afterAll(() => redis.stop());

  test('a queue drains without waiting out its delays and backoff', async () => {
    const ledger = newLedger();
    const backoff = { kind: 'fixed', delayMs: DAY, maxDelayMs: DAY };
    const runtime = await startRuntime({
      redis: redis.url,
      logger: false,
      threads: 1,
      queues: { q: { handlers: ledger.handlers, backoff } },
    });
    onTestFinished(() => runtime.stop());
    const queue = runtime.queue('q');
    const { id } = await queue.add('fail', { times: 2 }, { delayMs: 30 * DAY, keepResult: true });
    await queue.add('fail', {});
    await queue.add('echo');

    expect(await drainQueue(queue, { timeoutMs: 30_000 })).toEqual({
      waiting: 0,
      delayed: 0,
      active: 0,
      completed: 2,
      dead: 1,
    });
    expect(await queue.getResult(id)).toEqual({ times: 2 });
    expect(ledger.entries('start', id).map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
  });

  test('a drain that nothing works on says so', async () => {
    const client = await connect({ redis: redis.url, logger: false });
    onTestFinished(() => client.close());
    const queue = client.queue('idle');
    await queue.add('n');
    await expect(drainQueue(queue, { timeoutMs: 20 })).rejects.toMatchObject({
      code: 'WAIT_TIMEOUT',
      message: expect.stringMatching(/"idle" still had 1 waiting.*Is a runtime working on it/),
    });
  });

  test('the server is gone after stop()', async () => {
    const { pid, stop } = await startTestRedis();
    expect(process.kill(pid, 0)).toBe(true);
    await stop();
    expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  });
});
