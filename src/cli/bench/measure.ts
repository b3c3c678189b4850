/** The measurements of `troupe bench`. Each ends early on an abort. */
import type { Queue } from '../../client/queue.js';
import { TroupeError } from '../../errors.js';
import type { Runtime } from '../../runtime/runtime.js';
import { atRate } from '../pace.js';
import { nap } from '../terminal/interrupt.js';
import { withProgress } from '../terminal/progress.js';

export const QUEUE = 'bench';
const WARM_UP_JOBS = 2000;
const POLL_MS = 5;
const STALL_MS = 30_000;

export interface Plan {
  /** The most that each way of adding adds. */
  jobs: number;
  /** The longest that each way of adding takes, and how long latency is measured. */
  durationMs: number;
  payloadBytes: number;
  /** Jobs a second while latency is measured. */
  rate: number;
}

export interface Throughput {
  scenario: string;
  jobs: number;
  perSecond: number;
}

export interface Latency {
  jobs: number;
  perSecond: number;
  p50Ms: number;
  p99Ms: number;
  maxMs: number;
}

export class Measurements {
  private readonly queue: Queue;
  private readonly padding: string;
  private added = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly plan: Plan,
    private readonly signal: AbortSignal,
  ) {
    this.queue = runtime.queue(QUEUE);
    this.padding = 'x'.repeat(plan.payloadBytes);
  }

  /** Adds to a paused queue in three ways, and then drains all of that. */
  async throughput(): Promise<Throughput[]> {
    const { queue } = this;
    const warmUp = await this.add('warm-up', 1, 50, Math.min(this.plan.jobs, WARM_UP_JOBS));
    await this.untilAllRan('warm-up');
    await queue.pause();
    const figures = [
      await this.add('add, 1 caller', 1, 1),
      await this.add('add, 100 callers', 100, 1),
      await this.add('addBulk of 50', 1, 50),
    ];
    const start = performance.now();
    await queue.resume();
    await this.untilAllRan('drain');
    return [...figures, throughputOf('drain', this.added - warmUp.jobs, start)];
  }

  async latency(): Promise<Latency> {
    const { runtime, queue, plan, padding, signal } = this;
    const waits: number[] = [];
    runtime.on('completed', ({ name, result }) => {
      if (name === 'timed') waits.push(result as number);
    });
    const start = performance.now();
    const jobs = await withProgress('latency', undefined, (progress) =>
      atRate(plan.rate, plan.durationMs, signal, async (count) => {
        const add = (): Promise<unknown> =>
          queue.add('timed', { addedAt: process.hrtime.bigint(), padding });
        await Promise.all(Array.from({ length: count }, add));
        progress.done += count;
      }),
    );
    const { perSecond } = throughputOf('latency', jobs, start);
    this.added += jobs;
    await this.untilAllRan('latency');
    // Also delivers the last events.
    await runtime.drained();
    waits.sort((a, b) => a - b);
    const at = (share: number): number => waits[Math.ceil(share * waits.length) - 1]!;
    return { jobs: waits.length, perSecond, p50Ms: at(0.5), p99Ms: at(0.99), maxMs: at(1) };
  }

  private add(
    scenario: string,
    callers: number,
    size: number,
    most: number = this.plan.jobs,
  ): Promise<Throughput> {
    const { queue, plan, padding: data, signal } = this;
    return withProgress(scenario, most, async (progress) => {
      const start = performance.now();
      const caller = async (): Promise<void> => {
        while (progress.done < most && !signal.aborted) {
          const length = Math.min(size, most - progress.done);
          progress.done += length;
          if (size === 1) await queue.add('empty', data);
          else await queue.addBulk(Array.from({ length }, () => ({ name: 'empty', data })));
          if (performance.now() - start >= plan.durationMs) return;
        }
      };
      await Promise.all(Array.from({ length: callers }, caller));
      signal.throwIfAborted();
      this.added += progress.done;
      return throughputOf(scenario, progress.done, start);
    });
  }

  private untilAllRan(label: string): Promise<void> {
    return withProgress(label, this.added, async (progress) => {
      for (let movedAt = performance.now(); ; await nap(POLL_MS, this.signal)) {
        this.signal.throwIfAborted();
        const { completed } = await this.queue.counts();
        if (completed >= this.added) return;
        if (completed > progress.done) movedAt = performance.now();
        progress.done = completed;
        if (performance.now() - movedAt < STALL_MS) continue;
        const why = this.runtime.health().problems.join('; ') || 'Redis may have evicted them';
        const problem = `Only ${completed} of ${this.added} jobs ran, so there is no figure`;
        throw new TroupeError('WAIT_TIMEOUT', `${problem}: ${why}`);
      }
    });
  }
}

function throughputOf(scenario: string, jobs: number, start: number): Throughput {
  return { scenario, jobs, perSecond: (1000 * jobs) / (performance.now() - start) };
}
