import type { QueueSetup } from '../actors/actor.js';
import { Interest, type Outlet } from '../observe/outlet.js';
import type { JobRecord } from '../wire/record.js';
import { Cause, type Outcome } from '../wire/settlement.js';
import { encodeValue } from '../wire/value.js';
import { bare, failure } from './verdict.js';

export function wantsResult(keepResult: boolean, outlet: Outlet): boolean {
  return keepResult || outlet.wants(Interest.completed);
}

/** The outcome of a handler that returned. Its result is encoded only if somebody wants it. */
export function completionOf(
  result: unknown,
  job: { keepResult: boolean; queue: QueueSetup; record: JobRecord },
  outlet: Outlet,
): Outcome {
  const { keepResult, queue, record } = job;
  const outcome = bare(Cause.completed);
  if (result === undefined ? !keepResult : !wantsResult(keepResult, outlet)) return outcome;
  try {
    outcome.detail = encodeValue(result, 'result', queue.maxResultBytes);
  } catch (error) {
    // A retry would repeat the work and return the same. A listener must not change the outcome.
    if (keepResult) return failure(Cause.unrecoverable, error);
    outlet.error(error, { queue: queue.name, jobId: record.id, jobName: record.name });
  }
  return outcome;
}
