import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { ownRedis } from '../support/redis.js';

const MAIN = fileURLToPath(new URL('../../examples/server/main.js', import.meta.url));

test('the example server adds jobs, waits for results, and finishes both on SIGTERM', async () => {
  const scope = await ownRedis();
  const env = { ...process.env, TROUPE_REDIS_URL: scope.redis, PORT: '0' };
  const child = spawn(process.execPath, [MAIN], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'close');
  onTestFinished(() => void child.kill('SIGKILL'));
  let log = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (log += text));
  await expect.poll(() => log).toMatch(/listening at http:[^"]+"/);
  const [, origin] = /listening at (http:[^"]+)"/.exec(log);
  const ask = async (path, body) => {
    const post = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    };
    const response = await fetch(origin + path, body && post);
    return [response.status, await response.json()];
  };

  expect(await ask('/health')).toEqual([200, { status: 'running' }]);
  expect(await ask('/primes', { below: 1000 })).toEqual([200, { primes: 168 }]);
  expect((await ask('/primes', { below: -1 }))[0]).toBe(400);
  expect((await ask('/jobs/unknown'))[0]).toBe(404);
  const [status, { id }] = await ask('/welcomes', { to: 'a@example.com' });
  expect(status).toBe(202);
  await expect
    .poll(() => ask(`/jobs/${id}`))
    .toEqual([200, { state: 'completed', result: { sentTo: 'a@example.com' } }]);

  // The signal comes with a job running, and a request held open by a Redis that takes no writes.
  const [, last] = await ask('/welcomes', { to: 'b@example.com' });
  await expect.poll(() => log).toContain(`"jobId":"${last.id}"`);
  const raw = scope.raw();
  await raw.client('PAUSE', 30_000, 'WRITE');
  const open = ask('/primes', { below: 100 });
  await expect.poll(() => log.split('"url":"/primes"').length - 1).toBe(3);
  child.kill('SIGTERM');
  await expect.poll(() => log).toContain('"msg":"Stopping"');
  await raw.client('UNPAUSE');

  expect(await open).toEqual([200, { primes: 25 }]);
  expect(await exited).toEqual([0, null]);
  const queue = (await scope.connect({ prefix: 'troupe' })).queue('work');
  expect(await queue.counts()).toMatchObject({ waiting: 0, active: 0, completed: 4 });
});
