import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { LIGHT } from '../client/queues.js';
import { newLedger } from '../support/ledger.js';
import { keptLog } from '../support/shared-runtime.js';

const PACE_MS = 10;

/**
 * A runtime whose queue `q` gets a steady mix of plain, delayed, keyed and failing jobs, and whose
 * queue `idle` gets none.
 */
export async function underLoad(scope, config = {}) {
  const ledger = newLedger();
  const { lines, logger } = keptLog({ level: 'warn' });
  const worked = { handlers: ledger.handlers, backoff: { delayMs: 1, jitterMs: 0 } };
  const queues = { q: worked, idle: worked };
  const runtime = await scope.start({
    ...LIGHT,
    commandTimeoutMs: 45_000,
    logger,
    queues,
    ...config,
  });
  const queue = runtime.queue('q');
  const completed = new Set();
  runtime.on('completed', ({ id }) => completed.add(id));

  const accepted = [];
  let adding = true;
  onTestFinished(() => void (adding = false));
  const producer = (async () => {
    for (; adding; await sleep(PACE_MS)) {
      const added = await queue
        .addBulk([
          { name: 'echo' },
          { name: 'echo', options: { delayMs: 5 } },
          { name: 'echo', options: { key: `k${accepted.length % 7}` } },
          { name: 'fail', data: { times: 1 } },
        ])
        .catch((error) => {
          // Such an add promises nothing, so it is left out of the count.
          if (error.code === 'NOT_REPLICATED') return [];
          throw error;
        });
      accepted.push(...added.map(({ id }) => id));
    }
  })();
  producer.catch(() => undefined);

  /** Resolves once jobs of each kind that were added from now on have completed, and all is well. */
  async function goesOn() {
    const from = accepted.length + 4;
    const done = () => accepted.slice(from, from + 4).filter((id) => completed.has(id)).length;
    await expect.poll(done, { timeout: 45_000 }).toBe(4);
    await expect.poll(() => runtime.health()).toMatchObject({ ok: true, problems: [] });
  }
  await goesOn();

  return {
    runtime,
    goesOn,
    warnings: () => lines.map(({ msg }) => msg),
    /** Lets the queue empty, and gives the accepted jobs that never ended and those that did twice. */
    async finish() {
      adding = false;
      await producer;
      await expect
        .poll(() => queue.counts())
        .toMatchObject({ waiting: 0, delayed: 0, active: 0, dead: 0 });
      const ends = new Map();
      for (const id of ledger.ids('end')) ends.set(id, (ends.get(id) ?? 0) + 1);
      return {
        lost: accepted.filter((id) => !ends.has(id)),
        repeated: accepted.filter((id) => ends.get(id) > 1),
      };
    },
  };
}
