import type { DeadReason } from '../jobs/plan.js';
import type { LedRole } from '../store/leadership.js';

/** How an attempt ended. A timeout is an `error`, and a job that ends its thread is a `crash`. */
export type AttemptOutcome = 'ok' | 'error' | 'crash';

/** What each method of a sink is called with, beside the queue's name. */
export interface Measurements {
  /** A batch was taken, or the jobs of a silent process were reclaimed. */
  readerBatch: { size: number; reclaimed: number };
  jobOutcome: { name: string; outcome: AttemptOutcome; attempt: number; durationUs: number };
  /** `attempt` is the one that failed. */
  retryScheduled: { name: string; attempt: number; backoffMs: number };
  dlqRouted: { name: string; attempt: number; reason: DeadReason };
  /** `depth` is the jobs still delayed, and `lagMs` how late the oldest promoted one was. */
  promoterTick: { promoted: number; depth: number; lagMs: number };
  /** This process took or lost the lead. */
  lockOutcome: { role: LedRole; held: boolean };
}

export type SinkMethod = keyof Measurements;

/** Called on the main thread. Only the methods that it has cost anything. */
export type MetricsSink = {
  [Method in SinkMethod]?: (event: Measurements[Method] & { queue: string }) => unknown;
};

export type Measurement = {
  [Method in SinkMethod]: { method: Method; event: Measurements[Method] & { queue: string } };
}[SinkMethod];

export const SINK_METHODS: readonly SinkMethod[] = [
  'readerBatch',
  'jobOutcome',
  'retryScheduled',
  'dlqRouted',
  'promoterTick',
  'lockOutcome',
];

/** An attempt of a traced job, for the main thread to record as a span. */
export interface TracedAttempt {
  queue: string;
  id: string;
  name: string;
  attempt: number;
  traceContext: Record<string, string>;
  endedAt: number;
  durationUs: number;
  /** The error as JSON, or ''. */
  error: string;
}
