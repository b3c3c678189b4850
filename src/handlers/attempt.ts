import type { Logger } from 'pino';
import type { QueueSetup } from '../actors/actor.js';

import type { AddOptions } from '../jobs/add-options.js';
import { parseOverrides } from '../jobs/overrides.js';
import { MAX_PROGRESS_BYTES } from '../limits.js';

import { activeTrace } from '../observe/tracing.js';
import { transferable } from '../wire/bytes.js';
import type { JobRecord } from '../wire/record.js';
import type { Outcome } from '../wire/settlement.js';
import { encodeValue } from '../wire/value.js';
import { completionOf } from './completion.js';
import type { Job } from './job.js';
import type { JobBackend } from './running-job.js';
import type { Services } from './services.js';

/** Past this many reports on their way, only the newest further one is kept. */
const MAX_REPORTS_IN_FLIGHT = 128;

/** One run of one job in this thread. */
export class Attempt implements JobBackend {
  /** Set when it is aborted: the outcome, whatever the handler then does. */
  verdict: Outcome | undefined;
  ended = false;
  private controller: AbortController | undefined;
  private abortedBy: Error | undefined;
  private errands: Set<Promise<unknown>> | undefined;
  private heldReport: Buffer | undefined;

  constructor(
    readonly ticket: number,
    readonly record: JobRecord,
    readonly queue: QueueSetup,
    readonly keepResult: boolean,
    readonly startedAt: number,
    private readonly services: Services,
  ) {}

  get logFields(): object {
    return { queue: this.queue.name, jobId: this.record.id, jobName: this.record.name };
  }

  get hasErrands(): boolean {
    return this.errands !== undefined && this.errands.size > 0;
  }

  async errandsDone(): Promise<void> {
    while (this.hasErrands) await Promise.all(this.errands!);
  }

  abort(reason: Error, verdict: Outcome): void {
    if (this.verdict) return;
    this.verdict = verdict;
    this.abortedBy = reason;
    this.controller?.abort(reason);
  }

  completion(result: unknown): Outcome {
    return completionOf(result, this, this.services.outlet);
  }

  traceContext(): Job['traceContext'] {
    return parseOverrides(this.record.options)?.traceContext;
  }

  signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.abortedBy) this.controller.abort(this.abortedBy);
    return this.controller.signal;
  }

  logger(): Logger {
    return this.services.logger;
  }

  progress(value: unknown): Promise<void> {
    return this.report(encodeValue(value, 'progress', MAX_PROGRESS_BYTES));
  }

  enqueue(
    queue: string,
    name: string,
    data: unknown,
    options?: AddOptions,
  ): ReturnType<Job['enqueue']> {
    const traceContext = options?.traceContext ?? activeTrace() ?? this.traceContext();
    const added = this.services.enqueue(
      this.ticket,
      queue,
      name,
      data,
      traceContext ? { ...options, traceContext } : options,
    );
    // The handler gets a promise of its own, so that ignoring a failed add still fails the job.
    void this.track(added);
    return added.then((value) => value as Awaited<ReturnType<Job['enqueue']>>);
  }

  private report(value: Buffer): Promise<void> {
    if (this.ended && !this.hasErrands) return Promise.resolve();
    const crowded = (this.errands?.size ?? 0) >= MAX_REPORTS_IN_FLIGHT;
    this.heldReport = crowded ? value : undefined;
    if (crowded) return Promise.resolve();
    const { ticket } = this;
    return this.track(
      this.services.errand({ type: 'progress', ticket, value: transferable(value) }),
    );
  }

  private track(errand: Promise<unknown>): Promise<void> {
    const errands = (this.errands ??= new Set());
    const forget = (): void => {
      errands.delete(tracked);
      if (!this.heldReport) return;
      const value = this.heldReport;
      this.heldReport = undefined;
      void this.track(this.services.errand({ type: 'progress', ticket: this.ticket, value }));
    };
    const tracked: Promise<void> = errand.then(forget, forget);
    errands.add(tracked);
    return tracked;
  }
}
