/** The commands that `worker watch` runs before each start. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Logger } from 'pino';
import type { WatchCommand, WatchSettings } from '../../config-file/watch.js';

/** Whether they all succeeded, and the worker is still wanted. */
export async function runBefore(
  watch: WatchSettings,
  log: Logger,
  stopping: AbortSignal,
): Promise<boolean> {
  for (const [index, command] of watch.before.entries()) {
    const problem = await run(command, watch, stopping);
    if (stopping.aborted) return false;
    if (problem === undefined) continue;
    // By its number, since a command line may hold a secret.
    log.error(`Command ${index + 1} before the start ${problem}. Waiting for a change`);
    return false;
  }
  return true;
}

async function run(
  command: WatchCommand,
  { beforeCwd, beforeTimeoutMs }: WatchSettings,
  stopping: AbortSignal,
): Promise<string | undefined> {
  const [program, ...args] = [command].flat();
  // In a group of its own, so that what it has started ends with it.
  const grouped = process.platform !== 'win32';
  const child = spawn(program!, args, {
    cwd: beforeCwd,
    shell: typeof command === 'string',
    detached: grouped,
    // Standard output is the log's, which may be read as JSON.
    stdio: ['ignore', 2, 2],
  });
  const kill = (): void => {
    try {
      if (child.pid) process.kill(grouped ? -child.pid : child.pid, 'SIGKILL');
    } catch {
      // It has just exited.
    }
  };
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    kill();
  }, beforeTimeoutMs);
  stopping.addEventListener('abort', kill);
  try {
    const [code, signal] = (await once(child, 'exit')) as [number | null, string | null];
    if (timedOut) return `took longer than ${beforeTimeoutMs} ms`;
    if (signal) return `was ended by ${signal}`;
    return code === 0 ? undefined : `exited with code ${code}`;
  } catch (error) {
    return `could not be run in ${beforeCwd} (${(error as NodeJS.ErrnoException).code})`;
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener('abort', kill);
  }
}
