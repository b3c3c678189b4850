import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ownRedis } from '../support/redis.js';
import { outputOf, project } from './project.js';

const FILES = {
  'jobs.js': 'export const greet = (job) => `hello ${job.data}`;',
  'add.js': `import { connect } from 'troupemq';
    try {
      const client = await connect(JSON.parse(process.argv[2] ?? '{}'));
      await client.queue('mail').add('greet', 'Ada');
      await client.close();
    } catch (error) {
      console.log(error.code, error.message);
    }`,
  'work.js': `import { startRuntime } from 'troupemq';
    const runtime = await startRuntime({ threads: 1, queues: { mail: { handlers: 'jobs.js' } } });
    runtime.on('completed', ({ result }) => {
      console.log(result);
      runtime.stop();
    });
    console.log('ready');`,
};

describe('with no Redis configured', () => {
  it('the embedded one is used and logged, and its jobs survive a restart', async () => {
    const app = project(FILES);
    const logged = JSON.parse(await outputOf(app.node(['add.js'], { REDIS_URL: ' ' })));
    expect(logged).toMatchObject({
      level: 30,
      msg: expect.stringContaining('Using the embedded Redis'),
      dataDir: app.path('.troupe/redis'),
    });
    expect(existsSync(app.path('.troupe/redis/redis.sock'))).toBe(false);
    expect(await outputOf(app.node(['work.js']))).toContain('hello Ada');
  });

  it('processes in one folder share it', async () => {
    const app = project(FILES);
    const worker = app.node(['work.js']);
    await expect.poll(() => worker.output.stdout).toContain('ready');
    await outputOf(app.node(['add.js']));
    expect(await outputOf(worker)).toContain('hello Ada');
  });

  it('production refuses to start one unasked', async () => {
    const app = project(FILES);
    const env = { NODE_ENV: 'production' };
    expect(await outputOf(app.node(['add.js'], env))).toMatch(
      /^REDIS_NOT_CONFIGURED .*TROUPE_REDIS_URL.*redis: 'embedded'/,
    );
    expect(await app.node(['work.js'], env).ended).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('REDIS_NOT_CONFIGURED'),
    });
    expect(existsSync(app.path('.troupe'))).toBe(false);
  });

  it.each([
    ['the option', ['{"redis":"embedded"}'], {}],
    ['the variable', [], { TROUPE_REDIS_URL: 'embedded' }],
  ])('production starts one when %s asks for it', async (_, args, env) => {
    const adding = project(FILES).node(['add.js', ...args], { NODE_ENV: 'production', ...env });
    expect(JSON.parse(await outputOf(adding)).msg).toContain('Using the embedded Redis');
  });

  it('a missing server program gives the way to get one', async () => {
    const app = project(FILES);
    const env = { PATH: app.root, XDG_CACHE_HOME: app.root, TROUPE_REDIS_SERVER: '' };
    expect(await outputOf(app.node(['add.js'], env))).toMatch(
      /^REDIS_SERVER_NOT_FOUND .*npx troupe setup/,
    );
  });
});

describe('with a Redis configured', () => {
  it('the option comes before TROUPE_REDIS_URL, and that before REDIS_URL', async () => {
    const { redis, raw } = await ownRedis();
    const app = project(FILES);
    const admin = raw();
    const databasesUsed = async (args, env) => {
      await admin.flushall();
      expect(await outputOf(app.node(['add.js', ...args], env))).toBe('');
      return (await admin.info('keyspace')).match(/^db\d+/gm);
    };
    const both = { TROUPE_REDIS_URL: `${redis}/2`, REDIS_URL: `${redis}/3` };

    expect(await databasesUsed([JSON.stringify({ redis: `${redis}/1` })], both)).toEqual(['db1']);
    expect(await databasesUsed([], both)).toEqual(['db2']);
    expect(await databasesUsed([], { ...both, TROUPE_REDIS_URL: '' })).toEqual(['db3']);
    expect(existsSync(app.path('.troupe'))).toBe(false);
  });

  it('a bad URL is blamed on its variable, and is not repeated', async () => {
    const output = await outputOf(project(FILES).node(['add.js'], { REDIS_URL: 'me:hunter2@' }));
    expect(output).toMatch(/^INVALID_OPTION REDIS_URL: expected a URL/);
    expect(output).not.toContain('hunter2');
  });
});
