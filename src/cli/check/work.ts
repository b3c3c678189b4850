/** Judges whether the work is getting done. */
import type { WorkerInfo } from '../../client/workers.js';
import { findConcerns } from '../../inspect/concerns.js';
import type { Call } from '../action.js';
import { isDebugName } from '../debug/marks.js';
import { chooseRows, whereabouts } from '../find-queue.js';
import { counted, formatBytes, fromNow } from '../terminal/format.js';
import type { Finding } from './server.js';

/** What `troupe debug` made is left out, so that it can neither hide a fault nor pass for one. */
export async function judgeWork(call: Call, names: string[]): Promise<Finding[]> {
  const rows = (await chooseRows(call, names)).filter(({ queue }) => !isDebugName(queue));
  const workers = (await call.client.listWorkers()).filter(
    ({ id, queues }) =>
      !isDebugName(id) && (names.length === 0 || queues.some(({ name }) => names.includes(name))),
  );
  const alive = workers.filter((worker) => worker.alive);
  const findings = workers.map(judgeWorker);
  if (alive.length === 0) {
    const text = `none is alive ${whereabouts(call)}. Start one with troupe worker run`;
    findings.push({ level: 'fail', subject: 'worker', text });
  }
  const about = (level: Finding['level'], text: string): number =>
    findings.push({ level, subject: 'queue', text });
  for (const { level, subject, text } of findConcerns(rows, [])) {
    about(level === 'bad' ? 'fail' : 'warn', `${subject} ${text}`);
  }
  for (const queue of new Set(rows.map((row) => row.queue))) {
    const lacks = (role: string): boolean =>
      !alive.some(
        ({ roles, queues }) => roles.includes(role) && queues.some(({ name }) => name === queue),
      );
    if (lacks('promoter') && rows.some((row) => row.queue === queue && row.counts.delayed > 0)) {
      about('fail', `${queue} has delayed jobs and no process with the promoter role`);
    }
    const schedules = await call.client.queue(queue).schedules.list();
    if (lacks('scheduler') && schedules.some(({ nextRunAt }) => nextRunAt)) {
      about('fail', `${queue} has schedules and no process with the scheduler role`);
    }
    for (const { key } of schedules.filter(({ damaged }) => damaged)) {
      about('fail', `${queue} has the damaged schedule ${JSON.stringify(key)}. Add it again`);
    }
  }
  return findings;
}

/** A silent worker is only a warning: it is listed long after another has taken its place. */
function judgeWorker(worker: WorkerInfo): Finding {
  const { host, pid, alive, problems, lastSeenAt, queues, threads, memoryBytes } = worker;
  const finding = (level: Finding['level'], text: string): Finding => ({
    level,
    subject: 'worker',
    text: `${host}:${pid} ${text}`,
  });
  if (!alive) return finding('warn', `fell silent ${fromNow(lastSeenAt)} without stopping`);
  if (problems.length > 0) return finding('fail', `reports: ${problems.join('; ')}`);
  const work = queues.length === 1 ? queues[0]!.name : counted(queues.length, 'queue');
  const size = `${counted(threads, 'thread')}, ${formatBytes(memoryBytes)}`;
  return finding('ok', `works on ${work} (${size}), started ${fromNow(worker.startedAt)}`);
}
