import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** What would send a child to the developer's own Redis, or change what it prints. */
const INHERITED = /^(TROUPE_REDIS_URL|REDIS_URL|NODE_ENV|NODE_PATH|FORCE_COLOR|VITEST.*)$/;

/** Starts a program that is killed, with its children, when the test ends. */
export function launch(program: string, args: string[], cwd: string, env = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !INHERITED.test(name));
  const child = spawn(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    detached: true,
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  }
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid!, 'SIGKILL');
    await ended;
  });
  return { child, output, ended };
}

/** The standard output of a program that must succeed. */
export async function outputOf(running: ReturnType<typeof launch>) {
  const { code, stdout, stderr } = await running.ended;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

/** A user's project in a temporary folder, with nothing installed. */
export function emptyProject(files: Record<string, string> = {}, type = 'module', name = 'tq app') {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), `${name}-`)));
  onTestFinished(() => fs.rmSync(root, { recursive: true, force: true, maxRetries: 10 }));
  const path = (name: string) => join(root, name);
  const place = (name: string) => {
    fs.mkdirSync(dirname(path(name)), { recursive: true });
    return path(name);
  };
  const all = { 'package.json': JSON.stringify({ private: true, type }), ...files };
  for (const [name, text] of Object.entries(all)) fs.writeFileSync(place(name), text);
  return {
    root,
    path,
    link: (name: string, target = join(ROOT, 'node_modules', name)) =>
      fs.symlinkSync(target, place(`node_modules/${name}`)),
    start: (program: string, args: string[], env = {}) => launch(program, args, root, env),
    node: (args: string[], env = {}) => launch(process.execPath, args, root, env),
  };
}

/** A project with this checkout linked into it, as `npm install <path>` leaves it. */
export function project(files: Record<string, string> = {}, type = 'module') {
  const created = emptyProject(files, type);
  created.link('troupemq', ROOT);
  return created;
}

/** The script of one of our development tools. */
export const tool = (path: string) => join(ROOT, 'node_modules', path);

/** Statements that run one `double` job with the handlers given, and print its result. */
export function runOneJob(handlers: string) {
  return `
    startRuntime({ threads: 1, logger: false, queues: { sums: { handlers: ${handlers} } } })
      .then(async (runtime) => {
        runtime.on('completed', ({ result }) => console.log(result));
        await runtime.queue('sums').add('double', 21);
        await runtime.drained();
        await runtime.stop();
      });`;
}
