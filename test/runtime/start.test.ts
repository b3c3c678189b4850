import { join } from 'node:path';
import { expect, test } from 'vitest';
import { distUrl, startNode } from '../embedded/processes.js';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger, writeHandlers } from '../support/ledger.js';
import { record, useRedis } from '../support/redis.js';

const newScope = useRedis();
const compact = { threads: 1, topology: 'compact' };

test('a module that cannot load fails the start by name, takes no job and leaves nothing running', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const broken = [
    [join(ledger.folder, 'missing.js'), 'no such file'],
    [writeHandlers(ledger, `ledger.note('load'); throw new Error('no database');`), 'no database'],
    [writeHandlers(ledger, `ledger.note('load'); process.exit(4);`), 'code: 4'],
    [writeHandlers(ledger, `export function onThreadStart() { throw 'refused'; }`), 'refused'],
  ];
  const queue = (await scope.connect()).queue('q');
  await queue.add('echo');
  const { exited, next } = startNode(`
    import { startRuntime } from ${distUrl('index.js')};
    for (const [index, [handlers]] of ${JSON.stringify(broken)}.entries()) {
      const topology = index === 1 ? 'dedicated' : 'compact';
      const config = { ...${JSON.stringify(scope.settings)}, threads: 1, topology };
      await startRuntime({ ...config, queues: { q: { handlers } } }).catch(({ code, message }) =>
        console.log(JSON.stringify({ code, message })));
    }`);
  for (const [file, reason] of broken) {
    const { code, message } = await next();
    expect(code).toBe('HANDLER_LOAD_FAILED');
    expect(message).toContain(file);
    expect(message).toContain(reason);
  }
  expect(await exited).toEqual([0, null]);
  expect(ledger.entries().map(({ type }) => type)).toEqual(['load', 'load']);
  expect(await queue.counts()).toMatchObject({ waiting: 1, active: 0 });
});

test('a module that stops loading ends the runtime, and is not respawned for ever', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const source = `ledger.note('load'); if (ledger.isOpen()) throw new Error('no database');`;
  const queues = { q: { handlers: writeHandlers(ledger, source) } };
  const runtime = await scope.start({ ...compact, queues, tuning: { maxRestarts: 1 } });
  const events = record(runtime);
  ledger.open();
  await runtime.queue('q').add('exitThread', {}, { maxAttempts: 1 });
  await expect
    .poll(() => runtime.health())
    .toEqual({ ok: false, status: 'failed', problems: [expect.stringContaining('no database')] });
  await runtime.stop();
  expect(events.error.at(-1)).toMatchObject({ code: 'HANDLER_LOAD_FAILED' });
  expect(ledger.entries('load')).toHaveLength(3);
});

test('each thread runs onThreadStart before its jobs and onThreadStop after them, once', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const handlers = writeHandlers(
    ledger,
    `export async function onThreadStart() { await sleep(20); ledger.note('up'); }
     export async function onThreadStop() { await sleep(20); ledger.note('down'); }`,
  );
  const runtime = await scope.start({
    topology: 'compact',
    queues: { a: { handlers }, b: { handlers } },
  });
  expect(ledger.entries('up')).toHaveLength(2);
  await runtime.queue('a').add('exitThread', {}, { maxAttempts: 1 });
  await ledger.waitFor('up', 3);
  await runtime.queue('b').addBulk(numbered(10, 'echo'));
  await untilCounts(runtime.queue('b'), { completed: 10 });
  await runtime[Symbol.asyncDispose]();

  const lives = ledger.entries('up').map(({ thread }) => {
    const own = ledger.entries().filter((entry) => entry.thread === thread);
    return own.map(({ type }) => type).join(' ');
  });
  const whole = lives.filter((life) => life !== 'up start');
  expect(whole).toEqual([1, 2].map(() => expect.stringMatching(/^up( start| end)* down$/)));
  expect(runtime.health().status).toBe('stopped');
});
