/** Finds jobs by id, or by going through a state. */
import type { JobInfo } from '../../client/job-info.js';
import type { Queue } from '../../client/queue.js';
import { TroupeError } from '../../errors.js';
import type { JobState } from '../../store/inspect.js';
import type { Call } from '../action.js';
import { chooseRows, groupCell, inspected, queueOf, type Found } from '../find-queue.js';

/** Few, because each payload may be a megabyte. */
const JOBS_AT_ONCE = 200;

export async function findJob(
  call: Call,
  name: string,
  id: string,
): Promise<Found & { job: JobInfo }> {
  const found = await inspected(call, name);
  const job = await found.queue.getJob(id);
  if (job) return { ...found, job };
  const problem = `There is no job ${JSON.stringify(id)} in ${found.label}.`;
  throw new TroupeError('JOB_NOT_FOUND', `${problem} ${await lookElsewhere(call, id)}`);
}

export async function* jobsIn(queue: Queue, state: JobState): AsyncGenerator<JobInfo> {
  let cursor: string | null = null;
  do {
    const page = await queue.list({ state, cursor, limit: JOBS_AT_ONCE });
    yield* page.jobs;
    ({ cursor } = page);
  } while (cursor !== null);
}

async function lookElsewhere(call: Call, id: string): Promise<string> {
  for (const row of await chooseRows({ ...call, flags: {} }, [])) {
    if (!(await queueOf(call, row).getJob(id))) continue;
    return `There is one in ${row.queue}${groupCell(row) ? ` (group ${row.group})` : ''}.`;
  }
  return 'A job is forgotten once it is cancelled or completed, unless its result is kept.';
}
