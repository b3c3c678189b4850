// The keeper: a detached process that runs one folder's server for as long as it has users. It is
// started in the data folder, already holding the folder's lock and a connection to its first user.
// Every path is relative, so a folder's name and depth never reach a socket address or Redis's
// argument parser.

import { once } from 'node:events';
import { fstatSync, ftruncateSync, rmSync, writeSync } from 'node:fs';
import { createServer, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  FIRST_USER_FD,
  KEEPER_SOCKET,
  LOCK_FD,
  SERVER_SOCKET,
  START_TIMEOUT_MS,
  type Greeting,
} from './keeper-protocol.js';
import { startServerProcess } from './server-process.js';

const MIN_RESTART_INTERVAL_MS = 250;
const MAX_LOG_BYTES = 1024 * 1024;
const SERVER_ARGS = [
  ...['--port', '0', '--unixsocket', SERVER_SOCKET, '--unixsocketperm', '600'],
  ...['--appendonly', 'yes', '--appendfsync', 'everysec', '--save', ''],
];

const [binary = '', lockFile = ''] = process.argv.slice(2);
const users = new Set<Socket>();
const ungreeted = new Set<Socket>();
const deserted = new AbortController();
let ready = false;

function admit(user: Socket): void {
  user.on('error', () => user.destroy());
  // Turned away, it tries again, and starts the next keeper once the lock is free.
  if (deserted.signal.aborted) return void user.destroy();
  users.add(user);
  ungreeted.add(user);
  user.once('data', () => dismiss(user)).once('close', () => dismiss(user));
  if (ready) greet({ type: 'ready' });
}

function dismiss(user: Socket): void {
  if (!users.delete(user)) return;
  ungreeted.delete(user);
  if (users.size > 0) user.destroy();
  else deserted.abort();
}

function greet(greeting: Greeting): void {
  for (const user of ungreeted) user.write(`${JSON.stringify(greeting)}\n`);
  ungreeted.clear();
}

/** Standard output is the log file. */
function log(text: string): void {
  try {
    if (fstatSync(1).size > MAX_LOG_BYTES) ftruncateSync(1);
    writeSync(1, text);
  } catch {
    // A full disk must not stop the server.
  }
}

async function keepServerRunning(): Promise<void> {
  const lastUserLeft = once(deserted.signal, 'abort');
  while (!deserted.signal.aborted) {
    const mayRestart = sleep(MIN_RESTART_INTERVAL_MS);
    const server = await startServerProcess({
      binary,
      args: SERVER_ARGS,
      // By its path, a folder that was deleted and made again would be another keeper's.
      cwd: '.',
      // If the keeper is killed, the folder stays locked until the server has finished writing.
      holdFd: LOCK_FD,
      startTimeoutMs: START_TIMEOUT_MS,
      onOutput: log,
    });
    ready = true;
    greet({ type: 'ready' });
    await Promise.race([server.exited, lastUserLeft]);
    ready = false;
    await server.stop();
    await Promise.race([mayRestart, lastUserLeft]);
  }
}

process.umask(0o077);
admit(new Socket({ fd: FIRST_USER_FD }));
const listener = createServer(admit);
try {
  rmSync(KEEPER_SOCKET, { force: true });
  await once(listener.listen(KEEPER_SOCKET), 'listening');
  await keepServerRunning();
} catch (error) {
  greet({ type: 'failed', message: (error as Error).message });
  process.exitCode = 1;
}
// Closing removes the socket file, which must happen before the next keeper can make its own.
listener.close();
rmSync(lockFile, { force: true });
process.exit();
