import { describe, expect, it } from 'vitest';
import { counts, fill } from '../client/queues.js';
import { folderWith } from '../config-file/folder.js';
import { emptyProject, launch, ROOT } from '../package/project.js';
import { ownRedis, useRedis } from '../support/redis.js';
import { startCluster } from '../support/topologies.js';
import { operate, runMain } from './in-process.js';

const newScope = useRedis();
const setUp = () => operate(newScope());

describe('troupe debug', () => {
  it('makes jobs in every state and workers, and leaves no key when it clears', async () => {
    const { client, keys, text, json } = await setUp();
    const wanted = { waiting: 1, delayed: 2, active: 3, dead: 4, completed: 205 };
    const flags = Object.entries(wanted).map(([state, count]) => `--${state} ${count}`);
    await text(`debug generate-jobs ${flags.join(' ')}`);
    await text('debug generate-jobs --queues 2');
    await text('debug generate-workers --count 2');
    expect(await client.queue('troupe-debug-1').counts()).toEqual(wanted);
    expect(await client.listWorkers()).toMatchObject([{ alive: true }, { alive: true }]);
    const all = { jobs: 160, queues: 3, workers: 2 };
    expect(await json('debug clear --dry-run')).toEqual(all);
    expect(await json('debug clear --yes')).toEqual(all);
    expect(await keys()).toEqual([]);
  });

  it("keeps to a queue's configured payload limit", async () => {
    const { queue, troupe } = await setUp();
    const folder = folderWith({ 'troupe.toml': '[queues.emails]\nmaxPayloadBytes = 1024' });
    const data = JSON.stringify('x'.repeat(2000));
    const line = ['debug', 'submit', '-q', 'emails', '-d', data, '-c', `${folder}/troupe.toml`];
    expect((await troupe(line)).stderr).toContain('PAYLOAD_TOO_LARGE');
    expect(await queue.counts()).toEqual(counts({}));
  });

  it('clears nothing that it did not make', async () => {
    const { client, queue, kill, text, json } = await setUp();
    await kill('dead-one');
    await fill(queue, 2);
    await text('debug submit send -q emails --delay 1h');
    const load = await json('debug stress-test -q emails --rate 100 --duration 100ms --yes');
    expect(load).toMatchObject({ added: 10, waiting: 12, completed: 0 });
    await text('debug submit');
    await client.queue('troupe-debug').add('real');

    expect(await json('debug clear --yes')).toEqual({ jobs: 12, queues: 0, workers: 0 });
    expect(await queue.counts()).toEqual(counts({ waiting: 2, dead: 1 }));
    expect((await json('job list troupe-debug')).jobs).toMatchObject([{ name: 'real' }]);
  });
});

describe('troupe bench', () => {
  const TINY = 'bench --jobs 60 --threads 1 --rate 20'.split(' ');

  it('measures, and leaves Redis as it was, whatever is in the prefix', async () => {
    const scope = newScope();
    const { queue, keys, raw } = await operate(scope);
    await fill(queue, 1);
    const before = await keys();
    const aim = ['--redis', scope.redis, '--prefix', 'te[s]t*'];
    const { code, stdout } = await runMain([...TINY, '--duration', '200ms', '--json', ...aim]);
    const { throughput, latency } = JSON.parse(stdout);
    const [one, many, bulk, drain] = throughput;
    expect([code, many.jobs, drain.jobs]).toEqual([0, 60, one.jobs + many.jobs + bulk.jobs]);
    expect(
      Math.min(latency.p50Ms, ...throughput.map(({ perSecond }) => perSecond)),
    ).toBeGreaterThan(0);
    expect(latency.jobs).toBe(4);
    expect(await raw.keys('*bench*')).toEqual([]);
    expect(await keys()).toEqual(before);
  });

  it('deletes its keys on Ctrl-C, also when nobody reads its output any more', async () => {
    const { keys, aim } = await setUp();
    const args = ['dist/cli/main.js', ...TINY, '--duration', '5m', ...aim];
    const { child, ended } = launch(process.execPath, args, ROOT);
    await expect.poll(keys).toContainEqual(expect.stringMatching(/:bench}:stream/));
    child.stderr.destroy();
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ code: 130, stdout: '' });
    expect(await keys()).toEqual([]);
  });

  it('writes nothing if it might fill Redis, or could not tidy up', async () => {
    const { raw, troupe } = await operate(await ownRedis({ args: ['--maxmemory', '20mb'] }));
    expect(await troupe('bench')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--jobs: may need'),
    });
    await raw.acl('SETUSER', 'default', '-scan');
    expect(await troupe(TINY)).toMatchObject({ code: 1, stderr: expect.stringContaining('scan') });
    expect(await raw.dbsize()).toBe(0);
  });
});

it('check and debug clear reach every primary of a Cluster', async () => {
  const { nodes, redis } = await startCluster();
  const app = emptyProject({ 'troupe.toml': `redis.cluster = ${JSON.stringify(redis.cluster)}` });
  const troupe = (line) => runMain([...line.split(' '), '--config', app.path('troupe.toml')]);
  const sizes = () => Promise.all(nodes.map(({ raw }) => raw.dbsize()));

  const { stdout } = await troupe('check --redis-only');
  for (const { port } of nodes) expect(stdout).toContain(`127.0.0.1:${port} answers`);
  await troupe('debug generate-jobs --queues 6');
  expect(await sizes()).not.toContain(0);
  expect(await troupe('debug clear --yes')).toMatchObject({ code: 0 });
  expect(await sizes()).toEqual([0, 0, 0]);
});
