/** Jobs as the page shows them, with every value that a user gave turned into bounded text. */
import type { JobInfo } from '../client/job-info.js';
import type { Queue } from '../client/queue.js';
import { errorKeyOf } from '../inspect/error-groups.js';
import { bytesText, valueLine, valueText } from '../inspect/value-text.js';
import type { JobState } from '../store/inspect.js';
import { JOBS_AT_ONCE, walk } from './walk.js';

const MAX_ERROR_LINE = 200;

export interface JobSearch {
  cursor: string | null;
  /** Part of a name, an id or an error's message, in any case. */
  match: string;
  /** The key of a group of dead jobs. */
  error: string | null;
}

/** Filters here, since `list` would read a whole queue in search of a rare name. */
export async function findJobs(queue: Queue, state: JobState, search: JobSearch): Promise<object> {
  const match = search.match.toLowerCase();
  const isWanted = (job: JobInfo): boolean =>
    [job.name, job.id, job.lastError?.message].some((text) =>
      text?.toLowerCase().includes(match),
    ) &&
    (search.error === null || errorKeyOf(job) === search.error);
  const jobs: object[] = [];
  const end = await walk(queue, state, search.cursor, (page) => {
    jobs.push(...page.filter(isWanted).map(summarizeJob));
    return jobs.length < JOBS_AT_ONCE ? 'more' : 'enough';
  });
  return { jobs, ...end };
}

export function describeJob(job: JobInfo): object {
  return {
    ...factsOf(job),
    failures: job.failures,
    data: job.raw ? bytesText(job.raw) : valueText(job.data),
    rawBytes: job.raw?.length,
    options: Object.keys(job.options).length > 0 ? valueText(job.options) : undefined,
    progress: job.progress === undefined ? undefined : valueText(job.progress),
    result: job.state === 'completed' ? valueText(job.result) : undefined,
  };
}

function summarizeJob(job: JobInfo): object {
  const { raw, data, lastError } = job;
  return {
    ...factsOf(job),
    data: raw ? `${raw.length} raw bytes` : valueLine(data),
    error: lastError && `${lastError.name}: ${lastError.message}`.slice(0, MAX_ERROR_LINE),
  };
}

function factsOf(job: JobInfo): Partial<JobInfo> {
  const { id, name, state, priority, key, attempt, reason, enqueuedAt, runAt, finishedAt } = job;
  return { id, name, state, priority, key, attempt, reason, enqueuedAt, runAt, finishedAt };
}
