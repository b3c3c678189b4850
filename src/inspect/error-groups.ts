/** Groups dead jobs by what went wrong. */
import { createHash } from 'node:crypto';
import type { JobInfo } from '../client/job-info.js';

const MAX_MESSAGE = 300;
/** An address or a word with a digit in it, but for an HTTP status or a name such as `utf8`. */
const PARTICULARS =
  /[\w.+-]{1,64}@[\w.-]+|((?:http|status|code)\W{1,3}\d{3}\b|\b[a-z]+\d(?![\w-]))|[\w-]*\d[\w-]*/gi;

export interface ErrorGroup {
  /** Names the group in later requests. */
  error: string;
  jobName: string;
  reason: string | undefined;
  type: string | undefined;
  /** With `…` for the parts that differ from job to job. */
  message: string;
  count: number;
  firstAt: number;
  lastAt: number;
  /** The id of the latest. */
  example: string;
}

export class ErrorGroups {
  private readonly found = new Map<string, ErrorGroup>();

  add(job: JobInfo): void {
    const error = errorKeyOf(job);
    const known = this.found.get(error);
    const message = messageOf(job);
    this.found.set(error, {
      error,
      jobName: job.name,
      reason: job.reason,
      type: job.lastError?.name,
      message: known && known.message !== message ? patternOf(job) : message,
      count: (known?.count ?? 0) + 1,
      firstAt: known?.firstAt ?? diedAt(job),
      lastAt: diedAt(job),
      example: job.id,
    });
  }

  /** The largest first. */
  list(): ErrorGroup[] {
    return [...this.found.values()].sort((a, b) => b.count - a.count);
  }
}

export function errorKeyOf(job: JobInfo): string {
  const parts = [job.name, job.reason, job.lastError?.name, patternOf(job)];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

export function diedAt(job: JobInfo): number {
  return job.finishedAt!.getTime();
}

function messageOf({ lastError }: JobInfo): string {
  const message = lastError?.message ?? '';
  return message.length > MAX_MESSAGE ? `${message.slice(0, MAX_MESSAGE)}…` : message;
}

function patternOf(job: JobInfo): string {
  return messageOf(job).replace(PARTICULARS, (_, kept: string | undefined) => kept ?? '…');
}
