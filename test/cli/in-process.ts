import { PassThrough } from 'node:stream';
import { expect, vi } from 'vitest';
import { newHolder, plans } from '../support/holder.js';

let runs = 0;

/**
 * Runs the real entry point inside this process, which is many times quicker than starting one.
 * With `typed` it has a terminal, at which that is typed once the output contains `after`.
 */
export async function runMain(args, { input = '', typed = undefined, after = '[y/N]' } = {}) {
  const { stdout, stderr, argv } = process;
  const output = { stdout: '', stderr: '' };
  const isTTY = typed !== undefined;
  const stdin = Object.assign(new PassThrough(), { isTTY, setRawMode: () => stdin });
  if (!isTTY) stdin.end(input);
  const keep = (name) => (text) => {
    output[name] += text;
    if (isTTY && String(text).includes(after)) setImmediate(() => stdin.write(typed));
    return true;
  };
  const spies = [
    vi.spyOn(process, 'stdin', 'get').mockReturnValue(stdin),
    vi.spyOn(stdout, 'write').mockImplementation(keep('stdout')),
    vi.spyOn(stderr, 'write').mockImplementation(keep('stderr')),
    vi.spyOn(console, 'error').mockImplementation((text) => keep('stderr')(`${text}\n`)),
  ];
  const streams = [stdout, stderr].map((stream) => {
    const before = { isTTY: stream.isTTY, columns: stream.columns };
    Object.assign(stream, { isTTY, columns: 100 });
    return { stream, before, listeners: stream.listeners('error') };
  });
  // The developer's own would beat a test's configuration file.
  for (const name of ['TROUPE_REDIS_URL', 'REDIS_URL', 'TROUPE_PREFIX'])
    vi.stubEnv(name, undefined);
  process.argv = [process.execPath, 'troupe', ...args];
  try {
    const main = new URL(`../../dist/cli/main.js?run=${++runs}`, import.meta.url);
    await import(/* @vite-ignore */ main.href);
    return { code: process.exitCode ?? 0, ...output };
  } finally {
    process.argv = argv;
    vi.unstubAllEnvs();
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
    for (const { stream, before, listeners } of streams) {
      Object.assign(stream, before).removeAllListeners('error');
      for (const listener of listeners) stream.on('error', listener);
    }
  }
}

/** The command line, a client and the queue `emails`, all aimed at one test's Redis and prefix. */
export async function operate(scope) {
  const aim = ['--redis', scope.redis, '--prefix', scope.prefix];
  const words = (line) => (Array.isArray(line) ? line : line.split(' '));
  const troupe = (line, options = {}) => runMain([...words(line), ...aim], options);
  const succeed = async (line, options = {}) => {
    const { code, stdout, stderr } = await troupe(line, options);
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  };
  const client = await scope.connect();
  const queue = client.queue('emails');
  const holder = newHolder(scope, 'emails');
  const raw = scope.raw();
  return {
    ...{ scope, aim, client, queue, holder, raw, troupe },
    text: succeed,
    json: async (line, options = {}) =>
      JSON.parse(await succeed([...words(line), '--json'], options)),
    keys: async () => (await raw.keys(`{${scope.prefix}:*`)).sort(),
    /** Adds a job and makes it die. Nothing else may be waiting. */
    async kill(
      id,
      { name = 'send', data = undefined, message = 'it failed', reason = undefined } = {},
    ) {
      await queue.add(name, data, { id });
      await holder.move(await holder.take(), { ...plans.bury(reason), message });
    },
  };
}
