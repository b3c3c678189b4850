import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { runToEnd } from '../embedded/processes.js';
import { useRedis } from '../support/redis.js';

const newScope = useRedis();
const TOKEN = 'a token for tests';
const HEARTBEAT_MS = 400;
const env = { ...process.env, TROUPE_RUNNER_TOKEN: TOKEN, PYTHONDONTWRITEBYTECODE: '1' };

function start(program, args, more = {}) {
  const child = spawn(program, args, {
    env: { ...env, ...more },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  const lines = [];
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  return { child, exited, lines };
}

async function runnerAndQueue() {
  const runtime = await newScope().start({
    topology: 'compact',
    runners: { python: { inbound: true } },
    frameServer: { token: TOKEN, heartbeatMs: HEARTBEAT_MS },
    queues: { texts: { runner: 'python', maxAttempts: 1 } },
  });
  const runner = start('python3', [
    'examples/python/runner.py',
    `127.0.0.1:${runtime.frameServer.port}`,
  ]);
  return { runtime, runner, queue: runtime.queue('texts') };
}

test("the commands in the example's README do what it says", async () => {
  const main = start(process.execPath, ['examples/python/main.js'], {
    PORT: '0',
    TROUPE_REDIS_URL: newScope().redis,
  });
  const listening = () => /^Listening on (.*)/m.exec(main.lines.join('\n'))?.[1];
  await expect.poll(listening).toBeDefined();
  start('python3', ['examples/python/runner.py', listening()]);
  const produce = (name, token = TOKEN) =>
    runToEnd(
      'python3',
      ['examples/python/producer.py', listening(), 'texts', name, '{"text": "one two three"}'],
      {
        env: { ...env, TROUPE_RUNNER_TOKEN: token },
      },
    );
  const { stdout } = await produce('word_count');
  await expect.poll(() => main.lines).toContain(`${stdout.trim()} { words: 3 }`);
  expect(await produce('')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^Not added: name/),
  });
  expect(await produce('nap', 'other')).toMatchObject({
    code: 1,
    stderr: 'Refused: the token is wrong\n',
  });
});

test('the runner reports failures, obeys a cancel, and exits when the runtime has gone', async () => {
  const { runtime, runner, queue } = await runnerAndQueue();
  await expect(queue.addAndWait('absent', {})).rejects.toMatchObject({
    reason: 'handler_not_found',
  });
  await expect(queue.addAndWait('word_count', { text: 1 })).rejects.toMatchObject({
    cause: { name: 'AttributeError', stack: expect.stringContaining('text.split()') },
  });
  const { id } = await queue.add('nap', { seconds: 600 });
  await expect.poll(() => runner.lines).toEqual(['Napping']);
  await queue.cancel(id);
  await expect.poll(() => runner.lines).toEqual(['Napping', 'Cancelled']);
  await runtime.stop();
  expect(await runner.exited).toEqual([1, null]);
});

test('on SIGTERM the runner finishes its job, answering pings meanwhile', async () => {
  const { runner, queue } = await runnerAndQueue();
  const result = queue.addAndWait('nap', { seconds: (5 * HEARTBEAT_MS) / 1000 });
  await expect.poll(() => runner.lines).toEqual(['Napping']);
  runner.child.kill('SIGTERM');
  expect(await result).toBe('rested');
  expect(await runner.exited).toEqual([0, null]);
});
