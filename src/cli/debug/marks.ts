/** How what `troupe debug` makes is told from what is real. */
import type { JobInfo } from '../../client/job-info.js';

export const DEBUG_NAME = 'troupe-debug';

/** Options for every job that it adds. */
export const MARK = { correlationContext: { 'made-by': DEBUG_NAME } };

/** Of its queues and workers. */
export function isDebugName(name: string): boolean {
  return new RegExp(`^${DEBUG_NAME}(-\\d+)?$`).test(name);
}

export function isDebugJob(job: JobInfo): boolean {
  return job.options.correlationContext?.['made-by'] === DEBUG_NAME;
}

/** Numbered names that are not among those taken. */
export function freshNames(count: number, taken: string[]): string[] {
  const names: string[] = [];
  for (let n = 1; names.length < count; n++) {
    if (!taken.includes(`${DEBUG_NAME}-${n}`)) names.push(`${DEBUG_NAME}-${n}`);
  }
  return names;
}
