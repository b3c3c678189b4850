import type { DeadReason } from '../jobs/plan.js';
import { check, section } from '../options/check.js';
import type { View } from '../store/inspect.js';
import type { QueueStore } from '../store/queue-store.js';
import type { ErrorInfo } from '../wire/error-info.js';
import { jobInfoOf, type JobInfo } from './job-info.js';
import { pageSizeRule, readPage } from './paging.js';
import type { Session } from './session.js';

export interface DeadJob extends Pick<
  JobInfo,
  'id' | 'name' | 'data' | 'raw' | 'attempt' | 'failures' | 'enqueuedAt'
> {
  reason: DeadReason;
  error: ErrorInfo | undefined;
  diedAt: Date;
}

export interface PeekOptions {
  /** Default 100. */
  limit?: number;
}

const peekRule = section<PeekOptions>({ limit: pageSizeRule });

/** The dead-letter queue: jobs that will not run again unless they are replayed. */
export class Dlq {
  /** @internal */
  constructor(
    private readonly session: Session,
    private readonly store: QueueStore,
  ) {}

  /** Dead jobs, oldest first. */
  async peek(options: PeekOptions = {}): Promise<DeadJob[]> {
    check(peekRule, options, 'options');
    return (await readPage(this.session, this.store, 'dead', options)).views.map(deadJobOf);
  }
}

function deadJobOf(view: View): DeadJob {
  const { id, name, data, raw, reason, lastError, attempt, failures, enqueuedAt, finishedAt } =
    jobInfoOf(view);
  return {
    id,
    name,
    data,
    ...(raw && { raw }),
    reason: reason!,
    error: lastError,
    attempt,
    failures,
    enqueuedAt,
    diedAt: finishedAt!,
  };
}
