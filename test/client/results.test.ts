import { describe, expect, it } from 'vitest';
import { JobDeadError } from '../../dist/index.js';
import { HOUR, plans } from '../support/holder.js';
import { newLedger } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';
import { LIGHT, byHand, fill, range, worked } from './queues.js';

const newScope = useRedis();

const code = (code) => ({ code });

/** Resolves once Redis will announce the ends of that many jobs. */
function watching(scope, count = 1) {
  const raw = scope.raw();
  return expect.poll(() => raw.zcard(scope.key('q', 'watched'))).toBe(count);
}

describe('stored results', () => {
  it('are kept when the queue or the job asks, and the job has the last word', async () => {
    const [keeping, plain] = await Promise.all([
      worked(newScope(), { keepResults: true }),
      worked(newScope()),
    ]);
    const resultsOf = async ({ queue, runtime }) => {
      const added = await queue.addBulk(
        [undefined, true, false].map((keepResult) => {
          return { name: 'echo', data: 'result', options: { keepResult } };
        }),
      );
      await runtime.drained();
      return queue.getResults(added.map(({ id }) => id));
    };
    expect(await resultsOf(keeping)).toEqual(['result', 'result', undefined]);
    expect(await resultsOf(plain)).toEqual([undefined, 'result', undefined]);
  });

  it('expire after resultTtlMs', async () => {
    const { scope, queue } = await worked(newScope(), { resultTtlMs: 5 * HOUR });
    await queue.addAndWait('echo', 1, { id: 'a' });
    const [raw, key] = [scope.raw(), scope.key('q', 'result:a')];
    expect((await raw.pttl(key)) / HOUR).toBeCloseTo(5, 1);
    await raw.pexpire(key, 1);
    await expect.poll(() => queue.getJob('a')).toBeNull();
    expect((await queue.list({ state: 'completed' })).jobs).toEqual([]);
    await expect(queue.waitForResult('a')).rejects.toMatchObject(code('RESULT_NOT_KEPT'));
  });

  it('are written by the ack itself, and never by a late one', async () => {
    const { queue, holder } = await byHand(newScope());
    const { id } = await queue.add('job', 'data');
    const first = await holder.take();
    await holder.move(first, plans.retry(0));
    await holder.ack(first, { result: 'late', ttlMs: HOUR });
    expect(await queue.getResult(id)).toBeUndefined();
    await holder.ack(await holder.take(), { result: 'done', ttlMs: HOUR });
    expect(await queue.getJob(id)).toMatchObject({
      state: 'completed',
      data: 'data',
      result: 'done',
      attempt: 2,
      failures: [{ attempt: 1, reason: 'error' }],
      finishedAt: expect.any(Date),
    });
  });

  it('are read in order, however many and however large', async () => {
    const { queue, holder } = await byHand(newScope());
    const ids = await fill(queue, 600);
    const large = 'x'.repeat(600_000);
    await holder.ack(await holder.take(5), { result: large, ttlMs: HOUR });
    await holder.drain((jobs) => holder.ack(jobs, { result: 'small', ttlMs: HOUR }));
    const expected = ids.map((_id, n) => (n < 5 ? large : 'small'));
    expect(await queue.getResults(['unknown', ...ids])).toEqual([undefined, ...expected]);
    expect(await Promise.all(ids.map((id) => queue.waitForResult(id)))).toEqual(expected);
    expect(await queue.getResults([])).toEqual([]);
  });
});

describe('addAndWait', () => {
  it('gives the result of a handler in another process, after its retries', async () => {
    const [scope, ledger] = [newScope(), newLedger()];
    await startWorker(scope, { ...LIGHT, queues: { q: { handlers: ledger.handlers } } });
    const [queue, elsewhere] = [await scope.connect(), await scope.connect()].map((client) =>
      client.queue('q'),
    );
    const bystander = elsewhere.waitForResult('a', { timeoutMs: 30_000 });
    const data = { times: 1, when: new Date(5), big: 2n ** 70n };
    expect(await queue.addAndWait('fail', data, { id: 'a' })).toEqual(data);
    expect(await bystander).toEqual(data);
    expect(await queue.addAndWait('fail', 'a repeat', { id: 'a' })).toEqual(data);
    expect(ledger.ids('start')).toEqual(['a', 'a']);
  });

  it('rejects with the reason and the error of a job that dies', async () => {
    const { queue } = await worked(newScope(), { maxResultBytes: 100 });
    const error = await queue.addAndWait('refuse', null, { id: 'a' }).catch((error) => error);
    expect(error).toBeInstanceOf(JobDeadError);
    expect(error).toMatchObject({ code: 'JOB_DEAD', jobId: 'a', reason: 'unrecoverable' });
    expect(error.cause).toMatchObject({ message: 'no such user', code: 'E_USER' });
    await expect(queue.addAndWait('large', 101)).rejects.toMatchObject({
      reason: 'unrecoverable',
      cause: code('PAYLOAD_TOO_LARGE'),
    });
  });

  it.each([
    ['cancelled', (queue) => queue.cancel('a')],
    ['purged', (queue) => queue.purge()],
  ])('rejects when its job is %s', async (_how, end) => {
    const { scope, queue } = await byHand(newScope());
    const failure = queue.addAndWait('job', null, { id: 'a' }).catch((error) => error);
    await watching(scope);
    await end(queue);
    expect(await failure).toMatchObject(code('JOB_CANCELLED'));
  });

  it('ends at its timeout or its signal, and leaves the job alone', async () => {
    const { scope, queue } = await byHand(newScope());
    const [controller, reason] = [new AbortController(), new Error('the caller left')];
    const { signal } = controller;
    const aborted = queue.addAndWait('job', 1, { signal }).catch((error) => error);
    await watching(scope);
    controller.abort(reason);
    expect(await aborted).toBe(reason);
    await expect(queue.addAndWait('job', 2, { waitTimeoutMs: 10 })).rejects.toMatchObject(
      code('WAIT_TIMEOUT'),
    );
    await expect(queue.addAndWait('job', 3, { signal })).rejects.toBe(reason);
    expect((await queue.list({ state: 'waiting' })).jobs.map(({ data }) => data)).toEqual([1, 2]);
  });
});

describe('waitForResult', () => {
  it.each([
    ['a result', (holder, jobs) => holder.ack(jobs, { result: 0, ttlMs: HOUR }), 0],
    ['no kept result', (holder, jobs) => holder.ack(jobs), 'RESULT_NOT_KEPT'],
    ['death', (holder, jobs) => holder.move(jobs, plans.bury()), 'JOB_DEAD'],
  ])('tells of %s alike before and after the end', async (_what, end, expected) => {
    const { scope, queue, holder } = await byHand(newScope());
    await queue.add('job', null, { id: 'a' });
    const wait = () => queue.waitForResult('a').catch((error) => error.code);
    const early = [wait(), wait()];
    await watching(scope);
    await end(holder, await holder.take());
    expect([...(await Promise.all(early)), await wait()]).toEqual(range(3).map(() => expected));
    await watching(scope, 0);
  });

  it('tells of a job that completes without a trace, among waits that keep coming', async () => {
    const { scope, queue, holder } = await byHand(newScope());
    const ids = await fill(queue, 50);
    const wait = (id) => queue.waitForResult(id, { timeoutMs: 30_000 }).catch(({ code }) => code);
    const early = ids.map(wait);
    await watching(scope, 50);
    const controller = new AbortController();
    const { signal } = controller;
    const waitAgain = () => {
      for (const id of ids) queue.waitForResult(id, { signal }).catch(() => {});
      if (!signal.aborted) setImmediate(waitAgain);
    };
    waitAgain();
    await holder.ack(await holder.take(50));
    const codes = await Promise.all(early);
    controller.abort();
    expect(new Set(codes)).toEqual(new Set(['RESULT_NOT_KEPT']));
  });

  it('waits for an unknown id only if the wait has an end', async () => {
    const { scope, queue, holder } = await byHand(newScope());
    const patient = queue.waitForResult('a', { signal: new AbortController().signal });
    await expect(queue.waitForResult('a')).rejects.toMatchObject(code('JOB_NOT_FOUND'));
    await expect(queue.waitForResult('b', { timeoutMs: 10 })).rejects.toMatchObject(
      code('WAIT_TIMEOUT'),
    );
    await (await scope.connect()).queue('q').add('job', null, { id: 'a' });
    await holder.ack(await holder.take(), { result: 'done', ttlMs: HOUR });
    expect(await patient).toBe('done');
  });

  it('rejects when the client closes', async () => {
    const { client, queue } = await byHand(newScope());
    const failure = queue.addAndWait('job', null).catch((error) => error);
    await client.close();
    expect(await failure).toMatchObject(code('CLOSED'));
    await expect(queue.waitForResult('a')).rejects.toMatchObject(code('CLOSED'));
  });

  it('refuses bad input', async () => {
    const { queue } = await byHand(newScope());
    await expect(queue.waitForResult('')).rejects.toThrow(/^id: expected a string/);
    await expect(queue.waitForResult('a', { timeout: 1 })).rejects.toThrow(/"timeoutMs"/);
    await expect(queue.getResults(['a', 1])).rejects.toThrow(/^ids\[1\]: /);
  });
});
