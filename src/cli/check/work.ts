/** Judges whether the work is getting done. */
import type { ScheduleInfo } from '../../client/schedules.js';
import type { WorkerInfo } from '../../client/workers.js';
import { findConcerns } from '../../inspect/concerns.js';
import type { Call } from '../action.js';
import { isDebugName } from '../debug/marks.js';
import { chooseRows, chooseWorkers } from '../find-queue.js';
import { whereabouts } from '../hints.js';
import { counted, formatBytes, fromNow } from '../terminal/format.js';
import type { Finding } from './server.js';

/** What `troupe debug` made is left out, so that it can neither hide a fault nor pass for one. */
export async function judgeWork(call: Call, names: string[]): Promise<Finding[]> {
  const rows = (await chooseRows(call, names)).filter(({ queue }) => !isDebugName(queue));
  const workers = (await chooseWorkers(call, names)).filter(({ id }) => !isDebugName(id));
  const alive = workers.filter((worker) => worker.alive);
  const findings = workers.map(judgeWorker);
  if (alive.length === 0) {
    const text = `none is alive ${whereabouts(call)}. Start one with troupe worker run`;
    findings.push({ level: 'fail', subject: 'worker', text });
  }
  for (const { level, subject, text } of findConcerns(rows, [])) {
    findings.push({
      level: level === 'bad' ? 'fail' : 'warn',
      subject: 'queue',
      text: `${subject} ${text}`,
    });
  }
  for (const queue of new Set(rows.map((row) => row.queue))) {
    const hasDelayed = rows.some((row) => row.queue === queue && row.counts.delayed > 0);
    const schedules = await call.client.queue(queue).schedules.list();
    const own = alive.filter(({ queues }) => queues.some(({ name }) => name === queue));
    for (const text of neverDue(hasDelayed, schedules, own)) {
      findings.push({ level: 'fail', subject: 'queue', text: `${queue} ${text}` });
    }
  }
  return findings;
}

/** Why some of a queue's future jobs will not start, with these as its only workers. */
function neverDue(hasDelayed: boolean, schedules: ScheduleInfo[], workers: WorkerInfo[]): string[] {
  const roles = new Set(workers.flatMap((worker) => worker.roles));
  const reasons: string[] = [];
  if (hasDelayed && !roles.has('promoter')) {
    reasons.push('has delayed jobs and no process with the promoter role');
  }
  if (schedules.some(({ nextRunAt }) => nextRunAt) && !roles.has('scheduler')) {
    reasons.push('has schedules and no process with the scheduler role');
  }
  for (const { key } of schedules.filter(({ damaged }) => damaged)) {
    reasons.push(`has the damaged schedule ${JSON.stringify(key)}. Add it again`);
  }
  return reasons;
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
