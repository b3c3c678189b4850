import { describe, expect } from 'vitest';
import { numbered, untilCounts } from '../../support/jobs.js';
import { useRuntime } from '../../support/shared-runtime.js';

const atOnce = { delayMs: 0, jitterMs: 0 };
const timedOut = { reason: 'timeout', error: { code: 'JOB_TIMEOUT' } };

describe('a handler that heeds its signal', () => {
  const test = useRuntime({ threads: 1, topology: 'compact', tuning: { timeoutGraceMs: 20_000 } });

  test(
    'is aborted at each timeout, keeps its thread, and at last dies as timeout',
    { timeoutMs: 100, maxAttempts: 2, backoff: atOnce },
    async ({ queue, ledger }) => {
      const before = Date.now();
      await queue.add('wait');
      await untilCounts(queue, { dead: 1 });
      const aborts = ledger.entries('abort');
      expect(aborts).toMatchObject([1, 2].map((attempt) => ({ attempt, code: 'JOB_TIMEOUT' })));
      expect(aborts[1].at - before).toBeGreaterThanOrEqual(200);
      expect(aborts[0].thread).toBe(aborts[1].thread);
      expect(await queue.dlq.peek()).toMatchObject([{ ...timedOut, attempt: 2 }]);
    },
  );

  test(
    'is not retried without retryOnTimeout',
    { timeoutMs: 50, retryOnTimeout: false },
    async ({ queue }) => {
      await queue.add('wait');
      await untilCounts(queue, { dead: 1 });
      expect(await queue.dlq.peek()).toMatchObject([{ ...timedOut, attempt: 1 }]);
    },
  );

  test(
    'has timed out even if it then returns',
    {
      timeoutMs: 50,
      maxAttempts: 1,
      source: `export const polite = ({ signal }) => new Promise((done) => (signal.onabort = done));`,
    },
    async ({ queue }) => {
      await queue.add('polite');
      await untilCounts(queue, { dead: 1 });
      expect(await queue.dlq.peek()).toMatchObject([timedOut]);
    },
  );

  test(
    "goes by its job's own timeout: none, or one longer than any timer",
    { timeoutMs: 50, maxAttempts: 1 },
    async ({ queue, ledger }) => {
      const timeouts = [null, 2 ** 32, 200, undefined];
      await queue.addBulk(timeouts.map((timeoutMs) => ({ name: 'wait', options: { timeoutMs } })));
      await untilCounts(queue, { dead: 2, active: 2 });
      ledger.open();
      await untilCounts(queue, { dead: 2, completed: 2 });
      expect((await queue.dlq.peek()).map(({ error }) => error.message).sort()).toEqual([
        'The job passed its timeout of 200 ms',
        'The job passed its timeout of 50 ms',
      ]);
    },
  );
});

describe('a handler that goes on past its timeout', () => {
  const test = useRuntime({ threads: 1, roles: ['worker'], tuning: { timeoutGraceMs: 150 } });
  const beat = `ledger.note('beat', { attempt }); Atomics.wait(never, 0, 0, 10);`;
  const loops = {
    'ignoring its signal': `for (;;) { await sleep(1); ${beat} }`,
    'in a loop': `for (;;) { ${beat} }`,
    'in a loop after an await': `await sleep(1); for (;;) { ${beat} }`,
    'in a loop of microtasks': `for (;;) { await null; ${beat} }`,
    'in a loop of ticks': `await new Promise(function tick() { ${beat} process.nextTick(tick); });`,
  };

  for (const [how, loop] of Object.entries(loops)) {
    test(
      `${how} is stopped before its retry, and its neighbours spend no attempt`,
      {
        maxAttempts: 1,
        source: `
          const never = new Int32Array(new SharedArrayBuffer(4));
          export async function endless({ attempt }) {
            if (attempt === 1) { ${loop} }
            ledger.note('retry');
          }`,
      },
      async ({ queue, ledger, events }) => {
        await queue.addBulk(numbered(3, 'wait'));
        await ledger.waitFor('start', 3);
        const options = { timeoutMs: 100, maxAttempts: 2, backoff: atOnce };
        const { id } = await queue.add('endless', {}, options);
        await ledger.waitFor('retry');
        await ledger.waitFor('start', 6);
        ledger.open();
        await untilCounts(queue, { completed: 4 });
        const types = ledger.entries().map(({ type }) => type);
        expect(types).toContain('beat');
        expect(types.lastIndexOf('beat')).toBeLessThan(types.indexOf('retry'));
        expect(ledger.entries('end').map(({ attempt }) => attempt)).toEqual([1, 1, 1]);
        expect(events.failed).toMatchObject([{ id, error: { code: 'JOB_TIMEOUT' } }]);
      },
    );
  }

  test(
    'for ever dies as timeout, though its neighbour passed the same timeout behind it',
    { timeoutMs: 600, maxAttempts: 1 },
    async ({ queue, ledger }) => {
      const [, stuck] = await queue.addBulk([
        { name: 'wait' },
        { name: 'block', data: { gate: 'never' } },
      ]);
      await ledger.waitFor('start', 1, stuck.id);
      ledger.open();
      await untilCounts(queue, { completed: 1, dead: 1 });
      expect(await queue.dlq.peek()).toMatchObject([{ id: stuck.id, ...timedOut }]);
    },
  );
});

describe('a thread that is blocked by no running job', () => {
  const test = useRuntime({ threads: 1, topology: 'compact', tuning: { stallMs: 300 } });

  test(
    'is replaced, so that the queue goes on',
    {
      source: `export function leaveLoop() {
        ledger.opened().then(() => { ledger.note('blocked'); ledger.blockUntil('never'); });
      }`,
    },
    async ({ queue, ledger, lines }) => {
      await queue.add('leaveLoop');
      await untilCounts(queue, { completed: 1 });
      ledger.open();
      await ledger.waitFor('blocked');
      await queue.add('echo');
      await untilCounts(queue, { completed: 2 });
      expect(lines).toMatchObject([{ error: { message: expect.stringContaining('stallMs') } }]);
    },
  );
});
