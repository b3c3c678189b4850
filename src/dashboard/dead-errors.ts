/** Groups dead jobs by what went wrong. */
import { createHash } from 'node:crypto';
import type { JobInfo } from '../client/job-info.js';
import type { Queue } from '../client/queue.js';
import { walk } from './walk.js';

const MAX_GROUPS = 100;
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

export interface ErrorReport {
  groups: ErrorGroup[];
  /** Rarer groups that were left out. */
  omitted: number;
  /** The groups are of this many jobs, out of `total`. */
  seen: number;
  total: number;
  sample: boolean;
  cursor: string | null;
}

export function errorKeyOf(job: JobInfo): string {
  const parts = [job.name, job.reason, job.lastError?.name, patternOf(job)];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

export async function groupErrors(queue: Queue, from: string | null): Promise<ErrorReport> {
  const found = new Map<string, ErrorGroup>();
  const { seen, cursor } = await walk(queue, 'dead', from, (jobs) => {
    for (const job of jobs) {
      const error = errorKeyOf(job);
      const known = found.get(error);
      const message = messageOf(job);
      found.set(error, {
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
    return 'more';
  });
  const groups = [...found.values()].sort((a, b) => b.count - a.count).slice(0, MAX_GROUPS);
  const { dead: total } = await queue.counts();
  const sample = from !== null || cursor !== null;
  return { groups, omitted: found.size - groups.length, seen, total, sample, cursor };
}

/** The jobs of a group as it was shown: none that died after `until`, and none past its sample. */
export async function idsWithError(
  queue: Queue,
  error: string,
  from: string | null,
  until: number,
): Promise<string[]> {
  const ids: string[] = [];
  const collect = (jobs: JobInfo[]): 'more' | 'enough' => {
    const shown = jobs.filter((job) => diedAt(job) <= until);
    ids.push(...shown.filter((job) => errorKeyOf(job) === error).map((job) => job.id));
    return shown.length < jobs.length ? 'enough' : 'more';
  };
  await walk(queue, 'dead', from, collect, Infinity);
  return ids;
}

function diedAt(job: JobInfo): number {
  return job.finishedAt!.getTime();
}

function messageOf({ lastError }: JobInfo): string {
  const message = lastError?.message ?? '';
  return message.length > MAX_MESSAGE ? `${message.slice(0, MAX_MESSAGE)}…` : message;
}

function patternOf(job: JobInfo): string {
  return messageOf(job).replace(PARTICULARS, (_, kept: string | undefined) => kept ?? '…');
}
