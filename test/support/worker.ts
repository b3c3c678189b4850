import { fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';

/**
 * Runs `startRuntime(config)` in a child process, and resolves once it has started. The process is
 * killed when the test ends. `config` travels as JSON, over the scope's settings.
 */
export async function startWorker(scope, config = {}, { env = {}, execArgv = [] } = {}) {
  const settings = JSON.stringify({ threads: 2, ...scope.settings, ...config });
  const child = fork(new URL('./worker-main.js', import.meta.url), [settings], {
    env: { ...process.env, ...env },
    execArgv,
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const lines = [];
  let stderr = '';
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));

  const exited = new Promise((resolve) => {
    child.once('close', (code, signal) => resolve({ code, signal }));
  });
  const kill = () => {
    child.kill('SIGKILL');
    return exited;
  };
  onTestFinished(async () => void (await kill()));

  const calls = new Map();
  let lastCall = 0;
  child.on('message', (reply) => calls.get(reply.id)(reply));
  const replyTo = (id) =>
    new Promise((resolve, reject) => {
      calls.set(id, ({ value, error }) => (error ? reject(error) : resolve(value)));
      void exited.then(({ code, signal }) =>
        reject(new Error(`The worker ended (${signal ?? code}) before it answered\n${stderr}`)),
      );
    });
  const call = (method, ...args) => {
    // If the process has gone, `replyTo` says so.
    child.send({ id: ++lastCall, method, args }, () => {});
    return replyTo(lastCall);
  };

  await replyTo(0);
  return {
    pid: child.pid,
    /** Resolves with `{ code, signal }`. */
    exited,
    /** Its standard output so far, which has its log if the config gives `logger: { level }`. */
    lines,
    stderr: () => stderr,
    signal: (name) => child.kill(name),
    /** `SIGKILL`, and waits for the end. */
    kill,
    /** Calls a method of its runtime, such as `stop`, `stats` or `health`. */
    call,
    /** Resolves when the gate has opened. It notes `mainBlocked` first. */
    blockMainThread: (ledger, gate) => call('blockMainThread', ledger.folder, gate),
  };
}
