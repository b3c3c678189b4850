// Node 20 gives the CPU time of a process only. Linux gives each thread's; elsewhere the time that
// a thread's event loop was busy stands in, which also counts waiting for a core.
import { existsSync, readdirSync, readFileSync } from 'node:fs';

const TASKS = '/proc/self/task';
const statsOf = (task) => `${TASKS}/${task}/schedstat`;

export const CPU_SOURCE = existsSync(statsOf(process.pid)) ? 'kernel' : 'event loop';

const kernelClock = (task) => () => parseInt(readFileSync(statsOf(task), 'latin1')) / 1000;
const loopClock = (meter) => () => meter.eventLoopUtilization().active * 1000;

/** The main thread's CPU time, in microseconds. */
export const mainThreadTime =
  CPU_SOURCE === 'kernel' ? kernelClock(process.pid) : loopClock(performance);

/** Calls `start`, which makes one `EngineThread`. Gives that, and a reader of its CPU time. */
export function startClocked(start) {
  if (CPU_SOURCE !== 'kernel') {
    const thread = start();
    return { thread, time: loopClock(thread.worker.performance) };
  }
  // Node does not tell a worker's id in the kernel, but does create its thread synchronously.
  const before = readdirSync(TASKS);
  const thread = start();
  const added = readdirSync(TASKS).filter((task) => !before.includes(task));
  if (added.length === 1) return { thread, time: kernelClock(added[0]) };
  void thread.terminate();
  throw new Error(`${added.length} threads started at once, so the actor's cannot be told apart`);
}
