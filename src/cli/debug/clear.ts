/** Finds and removes what `troupe debug` made, and nothing else. */
import { JOB_STATES } from '../../store/inspect.js';
import { queueBase } from '../../store/keys.js';
import { unregisterQueue } from '../../store/registry.js';
import { sendHeartbeat } from '../../store/workers.js';
import type { Call, Report } from '../action.js';
import { erase } from '../erase.js';
import { chooseQueues } from '../find-queue.js';
import { jobsIn } from '../jobs/find.js';
import { confirm } from '../terminal/confirm.js';
import { counted } from '../terminal/format.js';
import { withProgress, type Progress } from '../terminal/progress.js';
import { isDebugJob, isDebugName } from './marks.js';

const IDS_AT_ONCE = 1000;

interface Leftovers {
  name: string;
  ids: string[];
  /** It is a fake queue with nothing real in it, so all of it can go. */
  whole: boolean;
}

export async function clear(call: Call<{ dryRun?: boolean }>, given: string[]): Promise<Report> {
  const { client, flags } = call;
  const { session } = client;
  const names = await chooseQueues(call, given);
  const found = await withProgress('Reading jobs', undefined, async (progress) => {
    const all: Leftovers[] = [];
    for (const name of names) all.push(await survey(call, name, progress));
    return all;
  });
  const workers = (await client.listWorkers()).filter(
    ({ id }) => given.length === 0 && isDebugName(id),
  );
  const json = {
    jobs: found.reduce((sum, { ids }) => sum + ids.length, 0),
    queues: found.filter(({ whole }) => whole).length,
    workers: workers.length,
  };
  if (json.jobs + json.queues + json.workers === 0)
    return { json, text: 'There is nothing to clear.' };
  const what = `${counted(json.jobs, 'job')}, ${counted(json.queues, 'queue')} and ${counted(json.workers, 'worker')} that troupe debug made`;
  if (flags.dryRun) return { json, text: `This would remove ${what}.` };
  await confirm(flags, `remove ${what}`);

  for (const { id } of workers) await session.run(sendHeartbeat(session.prefix, id, ''));
  for (const { name, ids, whole } of found) {
    // Something real may have come while the question was open.
    if (whole && (flags.yes || (await survey(call, name, { done: 0 })).whole)) {
      await erase(session, queueBase(session.prefix, name));
      await session.run(unregisterQueue(session.prefix, name));
      continue;
    }
    await withProgress('Cancelling', ids.length, async (progress) => {
      for (; progress.done < ids.length; progress.done += IDS_AT_ONCE) {
        await client.queue(name).cancelBulk(ids.slice(progress.done, progress.done + IDS_AT_ONCE));
      }
    });
  }
  return { json, text: `Removed ${what}.` };
}

async function survey(
  { client, config }: Call,
  name: string,
  progress: Progress,
): Promise<Leftovers> {
  const { groups, schedules } = client.queue(name);
  const fake = isDebugName(name) && !config.queues?.[name];
  let whole = fake && (await schedules.list()).length === 0;
  const ids = new Set<string>();
  // A completed job cannot be cancelled. Its result expires, or goes with a fake queue.
  const states = JOB_STATES.filter((state) => fake || state !== 'completed');
  for (const group of await groups.list()) {
    for (const state of states) {
      for await (const job of jobsIn(client.queue(name, { group }), state)) {
        if (!isDebugJob(job)) whole = false;
        else if (state !== 'completed') ids.add(job.id);
        progress.done++;
      }
    }
  }
  return { name, ids: [...ids], whole };
}
