import { expect, test } from 'vitest';
import { numbered, range, untilCounts } from '../../support/jobs.js';
import { newLedger, writeHandlers } from '../../support/ledger.js';
import { useRedis } from '../../support/redis.js';
import { startWorker } from '../../support/worker.js';

const newScope = useRedis();
const settings = { roles: ['worker'], topology: 'compact', threads: 1, leaseMs: 1000 };

test('a process that resumes after its lease is aborted, and its outcomes change nothing', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `
    export async function late({ id, data, signal }) {
      signal.onabort = () => ledger.note('abort', { id, code: signal.reason.code });
      ledger.note('start', { id });
      await ledger.opened(data.hears ? 'never' : 'pid-' + process.pid, signal);
      if (data.fails && !ledger.isOpen('rival-' + process.pid)) throw new Error('late');
      return process.pid;
    }`;
  const q = { handlers: writeHandlers(ledger, source), keepResults: true, maxAttempts: 1 };
  const frozen = await startWorker(scope, { ...settings, queues: { q } });
  const queue = (await scope.connect()).queue('q');
  const jobs = [{}, { fails: true }, { hears: true }].map((data) => ({ name: 'late', data }));
  const [returns, throws, hears] = await queue.addBulk(jobs);
  await ledger.waitFor('start', 3);

  frozen.signal('SIGSTOP');
  ledger.open(`rival-${process.pid}`);
  await scope.start({ ...settings, leaseMs: 600_000, queues: { q } });
  await ledger.waitFor('start', 6);
  ledger.open(`pid-${frozen.pid}`);
  frozen.signal('SIGCONT');
  expect(await ledger.waitFor('abort', 1, hears.id)).toMatchObject([
    { pid: frozen.pid, code: 'JOB_INTERRUPTED' },
  ]);
  // By the end of a stop, Redis has been told every outcome.
  await frozen.call('stop');
  await untilCounts(queue, { active: 3 });

  ledger.open(`pid-${process.pid}`);
  ledger.open('never');
  await untilCounts(queue, { completed: 3 });
  for (const { id } of [returns, throws, hears]) {
    expect(await queue.getJob(id)).toMatchObject({ result: process.pid, attempt: 1 });
  }
  expect(ledger.entries('start')).toHaveLength(6);
});

test('a process that resumes after its lease starts none of the jobs that it had fetched', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  // It stops at full speed, from a job that has others behind it on its thread.
  const source = `
    let runs = 0;
    export function quick({ data }) {
      ledger.note('start', { n: data.n });
      if (++runs < 1500 || ledger.isOpen('frozen')) return;
      ledger.open('frozen');
      process.kill(process.pid, 'SIGSTOP');
      ledger.blockUntil('resume');
    }`;
  const queues = { q: { handlers: writeHandlers(ledger, source) } };
  const queue = (await scope.connect()).queue('q');
  await queue.addBulk(numbered(3000, 'quick'));
  const frozen = await startWorker(scope, { ...settings, queues });
  await ledger.opened('frozen');
  await scope.start({ ...settings, queues });
  await untilCounts(queue, { completed: 3000 });
  const starts = ledger.entries('start').length;
  ledger.open('resume');
  frozen.signal('SIGCONT');
  await frozen.call('stop');
  expect(ledger.entries('start')).toHaveLength(starts);
  await untilCounts(queue, { completed: 3000 });
});

test('fifty restarts, a fifth of them by SIGKILL, lose no job and leave no name behind', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const raw = scope.raw();
  const client = await scope.connect();
  const names = range(5).map((line) => `q${line}`);
  const namesOf = async (name) => ({
    listed: await raw.zrange(scope.key(name, 'consumers'), 0, -1),
    holding: (await raw.keys(scope.key(name, 'leases:*'))).map((key) => key.split(':').at(-1)),
  });

  async function restartTenTimes(name) {
    const queue = client.queue(name);
    const queues = { [name]: { handlers: ledger.handlers } };
    const config = { ...settings, leaseMs: 500, queues };
    for (const life of range(10)) {
      const killed = life === 2 || life === 6;
      const worker = await (killed ? startWorker(scope, config) : scope.start(config));
      // Only this life holds this job unfinished, so that none is interrupted twice.
      const gate = `${name}-${life}`;
      const { id } = await queue.add('wait', { gate });
      await ledger.waitFor('start', 1, id);
      await (killed ? worker.kill() : worker.stop({ deadlineMs: 0 }));
      if (killed) {
        const { listed, holding } = await namesOf(name);
        expect(listed).toEqual(expect.arrayContaining(holding));
        expect(holding).toContainEqual(expect.stringContaining(`-${worker.pid}-`));
      }
      ledger.open(gate);
    }
    await scope.start(config);
    await untilCounts(queue, { completed: 10 });
    await expect.poll(() => namesOf(name)).toEqual({ listed: [], holding: [] });
  }

  await Promise.all(names.map(restartTenTimes));
  expect(new Set(ledger.ids('end')).size).toBe(50);
}, 120_000);
