/** Takes jobs out of the DLQ, to run them again or for good. */
import type { JobInfo } from '../../client/job-info.js';
import type { Queue } from '../../client/queue.js';
import { ConfigError } from '../../errors.js';
import type { Call, Report } from '../action.js';
import { inspected } from '../find-queue.js';
import { confirm } from '../terminal/confirm.js';
import { counted } from '../terminal/format.js';
import { oneLine } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { table } from '../terminal/table.js';
import { hasFilter, matches, searchDead, type FilterFlags } from './dead-filter.js';
import { jobRow } from './text.js';

export type ClearCall = Call<FilterFlags & { all?: boolean; limit?: number; dryRun?: boolean }>;

const IDS_AT_ONCE = 1000;
const PREVIEWED = 10;

/** It lists the ids first, so that a job that dies after the question is not swept up too. */
export async function clearDead(
  verb: 'requeue' | 'remove',
  call: ClearCall,
  name: string,
  given: string[],
): Promise<Report> {
  const { flags } = call;
  const { queue, label } = await inspected(call, name);
  if (given.length > 0 && flags.all) throw new ConfigError('--all', 'cannot go with ids');
  if (given.length === 0 && !flags.all && !hasFilter(flags)) {
    throw new ConfigError(`dlq ${verb}`, 'expected ids, a filter such as --name, or --all');
  }
  const { ids, preview, missing } = await choose(queue, call, given);
  const report = (done: number, text: string): Report => ({
    json: { matched: ids.length, [`${verb}d`]: done, missing, ...(flags.dryRun && { ids }) },
    text: [...missing.map((id) => oneLine(`${id} is not in the DLQ.`)), text].join('\n'),
    failed: missing.length > 0,
  });
  if (ids.length === 0) return report(0, `There is nothing to ${verb} in ${label}.`);
  const deed = `${verb} ${counted(ids.length, 'dead job')} of ${label}`;
  if (flags.dryRun) {
    const rest = ids.length > PREVIEWED ? '\n…' : '';
    return report(0, `${table(preview.map(jobRow))}${rest}\n\nThis would ${deed}.`);
  }
  if (verb === 'remove') await confirm(flags, `${deed} for good`);
  const [doing, did] = verb === 'remove' ? ['Removing', 'Removed'] : ['Requeuing', 'Requeued'];
  const done = await withProgress(doing, ids.length, async (progress) => {
    for (let at = 0; at < ids.length; at += IDS_AT_ONCE) {
      const part = { ids: ids.slice(at, at + IDS_AT_ONCE) };
      progress.done += await (verb === 'remove' ? queue.dlq.remove(part) : queue.dlq.replay(part));
    }
    return progress.done;
  });
  return report(done, `${did} ${counted(done, 'job')} of ${label}.`);
}

async function choose(
  queue: Queue,
  { flags }: ClearCall,
  given: string[],
): Promise<{ ids: string[]; preview: JobInfo[]; missing: string[] }> {
  const ids: string[] = [];
  const preview: JobInfo[] = [];
  const missing: string[] = [];
  const keep = (job: JobInfo): boolean => {
    if (preview.length < PREVIEWED) preview.push(job);
    return ids.push(job.id) < (flags.limit ?? Infinity);
  };
  if (given.length === 0) await searchDead(queue, flags, keep);
  for (const id of new Set(given)) {
    const job = await queue.getJob(id);
    if (job?.state !== 'dead') missing.push(id);
    else if (matches(job, flags) && !keep(job)) break;
  }
  return { ids, preview, missing };
}
