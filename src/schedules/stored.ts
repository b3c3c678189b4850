/** A schedule as Redis keeps it, in JSON. Its jobs' payload is kept beside it. */
import type { NewJob } from '../wire/new-jobs.js';

export type MissedPolicy = 'skip' | 'once' | 'all';

/** When a schedule fires. Times are in ms. */
export interface Timing {
  cron?: string;
  everyMs?: number;
  tz?: string;
  startAt?: number;
  endAt?: number;
  limit?: number;
  missed: MissedPolicy;
  maxCatchUp: number;
}

export interface Progress {
  /** The first tick that has not been dealt with, or `null` if there are no more. */
  nextRunAt: number | null;
  /** Jobs added so far. */
  runs: number;
  /** Jobs that were due and did not fit in one batch. */
  owed: number;
}

export interface StoredSchedule extends Progress {
  timing: Timing;
  unique: boolean;
  /** The add options as they were given, to be listed. */
  options: object;
  job: Omit<NewJob, 'id' | 'ownId' | 'payload'>;
  /** Makes a change of the data a change of the schedule. */
  dataDigest: string;
}

/** Throws if the text is not a stored schedule. */
export function parseSchedule(text: string): StoredSchedule {
  const schedule = JSON.parse(text) as StoredSchedule;
  const { timing, job, nextRunAt, runs, owed } = schedule;
  const counts = [
    nextRunAt ?? 0,
    runs,
    owed,
    timing.maxCatchUp,
    timing.limit ?? 0,
    timing.endAt ?? 0,
    timing.startAt ?? 0,
  ];
  const terms = job.terms
    ? [job.terms.delayMs, job.terms.runAt, job.terms.mode, job.terms.windowMs]
    : [];
  const sound =
    [...counts, ...terms].every(Number.isSafeInteger) &&
    (typeof timing.cron === 'string' ||
      (Number.isSafeInteger(timing.everyMs) && timing.everyMs! > 0)) &&
    [job.name, job.key, job.dedupeKey, job.options].every((part) => typeof part === 'string') &&
    [1, 2, 3, 4, 5].includes(job.priority);
  if (!sound) throw new Error('some of its fields are missing or invalid');
  return schedule;
}

/** When the scheduler must next look at it, or `null` for never. */
export function dueTimeOf({ owed, nextRunAt }: Progress): number | null {
  return owed > 0 ? 0 : nextRunAt;
}
