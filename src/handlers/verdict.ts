/** What a handler's return or throw means for its job. */
import { NO_BYTES } from '../wire/bytes.js';
import { describeError } from '../wire/error-info.js';
import { Cause, type Outcome } from '../wire/settlement.js';

const MAX_ASKED_MS = 2 ** 47;

export function failure(cause: Cause, error: unknown): Outcome {
  return { cause, durationUs: 0, ms: 0, detail: Buffer.from(JSON.stringify(describeError(error))) };
}

export function bare(cause: Cause): Outcome {
  return { cause, durationUs: 0, ms: 0, detail: NO_BYTES };
}

/** Errors are told by name and code, since a handler may have its own copy of the classes. */
export function outcomeOfThrow(thrown: unknown): Outcome {
  const error = describeError(thrown);
  const ms = Math.min(Math.max(0, Math.ceil(error.delayMs ?? 0)), MAX_ASKED_MS);
  if (error.code === 'SNOOZE') return { ...bare(Cause.snoozed), ms };
  const cause =
    error.name === 'UnrecoverableError' || error.code === 'UNRECOVERABLE'
      ? Cause.unrecoverable
      : error.code === 'RETRY_AFTER'
        ? Cause.retryAfter
        : Cause.failed;
  return { cause, durationUs: 0, ms, detail: Buffer.from(JSON.stringify(error)) };
}
