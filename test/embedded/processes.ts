import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';

export function tempFolder(parent = tmpdir()) {
  const folder = realpathSync(mkdtempSync(join(parent, 'tq-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function shellScript(path: string, body: string) {
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}

export function distUrl(file: string) {
  return JSON.stringify(new URL(`../../dist/${file}`, import.meta.url).href);
}

/** Runs a module in its own process group, and kills it when the test ends. */
export function startNode(source: string, env = {}) {
  const child = spawn(process.execPath, ['--input-type=module', '-e', source], {
    detached: true,
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value);
  return { child, pid: child.pid!, exited, next };
}

export function runToEnd(program: string, args: string[], options = {}) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(program, args, options, (error, stdout, stderr) => {
      resolve({ code: error ? error.code : 0, stdout, stderr });
    });
  });
}

/** Slim Linux images have no ps, and macOS has no /proc. */
function processTable() {
  const table =
    process.platform === 'linux'
      ? execFileSync('sh', ['-c', 'cat /proc/[0-9]*/stat 2>/dev/null; true'])
      : execFileSync('ps', ['-A', '-o', 'pid=', '-o', 'stat=', '-o', 'ppid=']);
  return String(table)
    .trim()
    .split('\n')
    .map((line) =>
      line
        .replace(/\(.*\)/, '')
        .trim()
        .split(/\s+/),
    )
    .filter(([, state]) => !state?.startsWith('Z'))
    .map(([pid, , parent]) => ({ pid: Number(pid), parent: Number(parent) }));
}

/** A zombie does not count: a container's first process may never collect it. */
export const isRunning = (pid: number) => processTable().some((row) => row.pid === pid);
export const parentOf = (pid: number) => processTable().find((row) => row.pid === pid)!.parent;
export const childOf = (pid: number) => processTable().find((row) => row.parent === pid)!.pid;

/** Sends one inline command to a socket path or a loopback port, and returns the reply's text. */
export async function send(address: string | number, command: string) {
  const socket = typeof address === 'string' ? connect(address) : connect(address, '127.0.0.1');
  socket.write(`${command}\r\nQUIT\r\n`);
  const reply = (await socket.setEncoding('utf8').toArray()).join('');
  return reply.replace(/\r\n\+OK\r\n$/, '').replace(/^(\$\d+\r\n|[+:])/, '');
}

export async function serverPid(address: string | number) {
  return Number(/process_id:(\d+)/.exec(await send(address, 'INFO server'))![1]);
}
