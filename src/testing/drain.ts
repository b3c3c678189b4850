import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from '../client/queue.js';
import { waitTimeoutRule } from '../client/wait.js';
import { TroupeError } from '../errors.js';
import { check, section } from '../options/check.js';
import type { Counts } from '../store/inspect.js';

export interface DrainOptions {
  /** Default 10,000. */
  timeoutMs?: number;
}

const drainRule = section<DrainOptions>({ timeoutMs: waitTimeoutRule });

/**
 * Waits until every job of a queue has completed or died, without waiting out delays or backoff.
 * A runtime must be working on the queue. Gives the final counts.
 */
export async function drainQueue(
  queue: Pick<Queue, 'name' | 'counts' | 'promote'>,
  options: DrainOptions = {},
): Promise<Counts> {
  const { timeoutMs = 10_000 } = check(drainRule, options, 'options');
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const counts = await queue.counts();
    const { waiting, delayed, active } = counts;
    if (waiting + delayed + active === 0) return counts;
    if (performance.now() > deadline) {
      throw new TroupeError(
        'WAIT_TIMEOUT',
        `The queue ${JSON.stringify(queue.name)} still had ${waiting} waiting, ${delayed} delayed and ` +
          `${active} active jobs after ${timeoutMs} ms. Is a runtime working on it?`,
      );
    }
    // Delayed jobs come after the ready ones, unless those wait for one of their key.
    if ((waiting === 0 || active === 0) && delayed > 0) await queue.promote();
    await sleep(5);
  }
}
