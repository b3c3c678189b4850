import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { escapedJson, readable } from '../../dist/cli/worker/log.js';
import { useRedis } from '../support/redis.js';
import { workerProject } from './worker-project.js';

const newScope = useRedis();

const FILES = {
  'troupe.toml': 'queues.a.handlers = "./jobs.js"\nqueues.b.handlers = "./jobs.js"',
  'jobs.js': `
    import { existsSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    export const greet = (job) => job.log.info(process.env.GREETING);
    export async function hold(job) {
      job.log.info('Holding');
      while (!existsSync('release')) await setTimeout(10);
    }`,
};

async function prepared(files = {}) {
  const scope = newScope();
  const client = await scope.connect();
  return { client, a: client.queue('a'), ...workerProject(scope, { ...FILES, ...files }) };
}

test('a burst works off the queue that is named, with the variables of .env', async () => {
  const { client, a, troupe } = await prepared({ '.env': 'GREETING=Hello' });
  await Promise.all([a.add('greet', {}), client.queue('b').add('greet', {})]);
  const worker = troupe(['worker', 'run', '--burst', '--queue', 'a']);
  expect(await worker.ended).toMatchObject({ code: 0, stderr: '' });
  expect(worker.lines('Hello')).toHaveLength(1);
  expect(await a.counts()).toMatchObject({ completed: 1 });
  expect(await client.queue('b').counts()).toMatchObject({ waiting: 1 });
});

test('it serves metrics and health, and a signal lets the running job end', async () => {
  const { a, troupe, path } = await prepared();
  await a.add('hold', {});
  const worker = troupe(['worker', 'run', '--http', '0']);
  const { http } = await worker.logged('The worker is ready');
  expect(http).toMatch(/^http:\/\/127.0.0.1:/);
  await worker.logged('Holding');
  expect(await (await fetch(`${http}/metrics`)).text()).toContain('queue="a"');
  worker.child.kill('SIGTERM');
  await worker.logged('Stopping');
  expect(await (await fetch(`${http}/healthz`)).json()).toMatchObject({ status: 'stopping' });
  writeFileSync(path('release'), '');
  expect(await worker.ended).toMatchObject({ code: 0 });
  expect(await a.counts()).toMatchObject({ completed: 1 });
});

test('a second signal ends it at once', async () => {
  const { a, troupe } = await prepared();
  await a.add('hold', {});
  const worker = troupe(['worker', 'run']);
  await worker.logged('Holding');
  worker.child.kill('SIGINT');
  await worker.logged('Stopping');
  worker.child.kill('SIGINT');
  await worker.ended;
  expect(worker.child.signalCode).toBe('SIGINT');
  expect(await a.counts()).toMatchObject({ active: 1 });
});

test('it exits with 1 when the runtime fails', async () => {
  const { troupe, path } = await prepared({
    'troupe.toml': `${FILES['troupe.toml']}\ntuning.maxRestarts = 0`,
    // A preload runs in every thread, and this one ends the engine's.
    'sabotage.cjs': `
      if (!require('node:worker_threads').isMainThread)
        setInterval(() => require('node:fs').existsSync('now') && process.exit(3), 10).unref();`,
  });
  const worker = troupe(['worker', 'run'], { NODE_OPTIONS: '--require ./sabotage.cjs' });
  await worker.logged('The worker is ready');
  writeFileSync(path('now'), '');
  expect(await worker.ended).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^troupe: The worker failed: .*\n$/),
  });
});

test('it runs an old rrq.toml, with its runner and its cron job', async () => {
  const { client, troupe } = await prepared({
    'app/rrq.toml': `
      [rrq]
      expected_job_ttl = 30
      executors.python = { type = "stdio", cmd = [${JSON.stringify(process.execPath)}, "add.js"], pool_size = 1 }
      cron_jobs = [{ function_name = "add", schedule = "0 0 9 * * 2", args = [1, 2] }]`,
    'app/add.js': `
      import { createInterface } from 'node:readline';
      for await (const line of createInterface(process.stdin)) {
        const { job_id, args } = JSON.parse(line);
        console.log(JSON.stringify({ job_id, status: 'success', result: args[0] + args[1] }));
      }`,
  });
  const queue = client.queue('default');
  const { id } = await queue.add('add', [20, 22]);
  const worker = troupe(['worker', 'run', '--burst', '--config', 'app/rrq.toml']);
  expect(await worker.ended).toMatchObject({ code: 0 });
  expect(await queue.getResult(id)).toBe(42);
  expect(await queue.schedules.list()).toMatchObject([{ key: 'rrq:add', cron: '0 0 9 * * 1' }]);
  expect(worker.lines('app/rrq.toml: rrq.expected_job_ttl is not used')).toHaveLength(1);
});

test('a port that is taken stops it before it starts', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { troupe } = await prepared();
  expect(await troupe(['worker', 'run', '--http', `${server.address().port}`]).ended).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('EADDRINUSE'),
  });
});

test.each([
  [{}, 'troupe init'],
  [{ 'troupe.toml': '[queues.a]' }, 'troupe.toml: expected a queue with handlers or a runner'],
])('with nothing to work on it says so (%#)', async (files, message) => {
  const { ended } = workerProject(newScope(), files).troupe(['worker', 'run']);
  expect(await ended).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test('no control character of a log line reaches the terminal', () => {
  const nasty = 'a\u001b[2J\u009b\u202e\r';
  const entry = {
    level: 40,
    pid: 1,
    msg: `${nasty}\n`,
    [nasty]: nasty,
    queue: 'q',
    err: { stack: `${nasty}\nat b` },
  };
  const line = `${JSON.stringify(entry)}\n`;
  const safe = String.raw`a\u001b[2J\u009b\u202e`;
  expect(readable(line, false).slice('00:00:00 '.length).split('\n')).toEqual([
    String.raw`WARN  ${safe}\r\n ${safe}\r="${safe}\r" queue=q`,
    String.raw`    ${safe}\r`,
    '    at b',
    '',
  ]);
  expect(escapedJson(line)).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(escapedJson(line))).toEqual(entry);
});
