import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { resolve as absolute } from 'node:path';
import { TroupeError } from '../errors.js';

/** How long a server gets to flush its data before it is killed. */
export const STOP_TIMEOUT_MS = 10_000;
export const LOG_TAIL_CHARS = 2_000;

// Only the server itself can write this to its own output, and only once it holds its port or
// socket, whereas a reply to PING could come from another server that won the port.
const READY_LINE = /ready to accept connections|Sentinel ID is/i;
const LOG_TO_STDOUT = ['--daemonize', 'no', '--logfile', '', '--loglevel', 'notice'];

// Node cannot ask for a signal on the death of a parent. So the shell forks a watchdog, then
// becomes the server. The watchdog's read ends when the kernel closes the parent's end of
// descriptor 3, however the parent died. It shares the server's process group, which keeps the
// server's pid from being given to another process meanwhile.
const TETHER = `
scratch=$1; shift
(
  read -r _ <&3
  if [ -n "$scratch" ]; then
    kill -KILL $$
    rm -rf -- "$scratch"
  else
    kill -TERM $$; kill -CONT $$
    waited=0
    while [ $waited -lt ${STOP_TIMEOUT_MS / 1000} ] && kill -0 $$; do
      sleep 1; waited=$((waited + 1))
    done
  fi
  kill -KILL 0
) >/dev/null 2>&1 4<&- &
exec "$@" 3<&-`;

export interface ServerLaunch {
  binary: string;
  args: string[];
  /** The server's working folder, where it keeps its data. */
  cwd: string;
  /** The data is worthless: stop without flushing, and remove `cwd` if this process dies. */
  scratch?: boolean;
  /** A descriptor that the server keeps open for as long as it lives. */
  holdFd?: number;
  startTimeoutMs: number;
  onOutput?: (text: string) => void;
}

export interface ServerProcess {
  pid: number;
  exited: Promise<void>;
  /** Resolves once the server has exited. */
  stop(): Promise<void>;
}

/**
 * Starts a server that neither outlives this process nor keeps it alive, and resolves once it
 * accepts connections. It has its own session, so a terminal's Ctrl-C does not reach it.
 */
export async function startServerProcess(launch: ServerLaunch): Promise<ServerProcess> {
  const { binary, cwd, scratch, holdFd, startTimeoutMs } = launch;
  const command = [binary, ...launch.args, ...LOG_TO_STDOUT];
  const child = spawn('/bin/sh', ['-c', TETHER, 'troupe', scratch ? cwd : '', ...command], {
    cwd,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe', 'pipe', holdFd ?? 'ignore'],
    // Redis refuses to start under a locale that is named but not installed, as ssh often leaves.
    env: { ...process.env, LC_ALL: 'C' },
  });
  const { pid } = child;
  if (pid === undefined) {
    const cause = await new Promise<Error>((resolve) => child.once('error', resolve));
    const message = `${binary} could not be started in ${absolute(cwd)}: ${cause.message}`;
    throw new TroupeError('REDIS_SERVER_FAILED', message, { cause });
  }

  let running = true;
  const exited = new Promise<void>((resolve) => {
    child.once('exit', () => {
      running = false;
      // Takes the watchdog, and any child that the server had forked to write its data.
      signal(-pid, 'SIGKILL');
      resolve();
    });
  });

  let log = '';
  let timer: NodeJS.Timeout | undefined;
  const failure = await new Promise<string | undefined>((resolve) => {
    for (const output of [child.stdout, child.stderr]) {
      output?.setEncoding('utf8').on('data', (text: string) => {
        launch.onOutput?.(text);
        if (READY_LINE.test(log + text)) resolve(undefined);
        log = (log + text).slice(-LOG_TAIL_CHARS);
      });
    }
    child.once('close', (code, killedBy) => {
      resolve(killedBy ? `was killed by ${killedBy}` : `exited with code ${code}`);
    });
    timer = setTimeout(resolve, startTimeoutMs, `was not ready after ${startTimeoutMs} ms`);
  });
  clearTimeout(timer);
  if (failure) {
    if (running) signal(pid, 'SIGKILL');
    await exited;
    const message = `${binary} ${failure} while starting in ${absolute(cwd)}. Its log ends:\n${log.trim()}`;
    throw new TroupeError('REDIS_SERVER_FAILED', message);
  }

  child.unref();
  for (const pipe of child.stdio) (pipe as Socket | null)?.unref();

  async function stop(pid: number): Promise<void> {
    if (!running) return;
    child.ref();
    signal(pid, scratch ? 'SIGKILL' : 'SIGTERM');
    signal(pid, 'SIGCONT');
    const deadline = setTimeout(signal, STOP_TIMEOUT_MS, pid, 'SIGKILL');
    await exited;
    clearTimeout(deadline);
  }
  return { pid, exited, stop: () => stop(pid) };
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has already gone.
  }
}
