import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ownRedis } from '../support/redis.js';
import { emptyProject, outputOf, ROOT } from './project.js';

const DEMO = join(ROOT, 'examples/demo/main.js');

describe('the demo', () => {
  it("does its work, leaves nothing behind, and keeps off the environment's Redis", async () => {
    const { redis, raw } = await ownRedis();
    const watcher = raw();
    const connections = async () => /total_connections_received:\d+/.exec(await watcher.info())![0];
    const before = await connections();
    const { node, root } = emptyProject();
    const env = { TROUPE_REDIS_URL: redis, REDIS_URL: redis, NODE_ENV: 'production', TMPDIR: root };

    const output = await outputOf(node([DEMO], env));

    const total = Number(/Running (\d+) jobs/.exec(output)![1]);
    expect(output).toContain(`${total}/${total}`);
    expect(output).toContain(`${total - 1} completed, 1 dead, 0 left`);
    expect(output).toContain('664,579 primes below 10,000,000');
    expect(output).toMatch(/\d{2,} jobs compressed [1-9][\d,]* KiB/);
    expect(output).toContain('publish failed attempt 1 (EEXIST)');
    expect(output).toMatch(/publish succeeded on attempt [2-5]/);
    expect(output).toContain('importOrders (unrecoverable)');
    const waitedMs = /remind ran after ([\d,]+) ms/.exec(output)![1].replace(',', '');
    expect(Number(waitedMs)).toBeGreaterThanOrEqual(1500);
    expect(output).toMatch(/^[ -~\n]*$/);
    expect(await connections()).toBe(before);
    expect(readdirSync(root).filter((name) => name.startsWith('troupe-demo'))).toEqual([]);
  });

  it('clears up after Ctrl-C', async () => {
    const { node, root } = emptyProject();
    const { child, output, ended } = node([DEMO], { TMPDIR: root });
    await expect.poll(() => output.stdout).toContain('Running');
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ code: 130, stderr: '' });
    expect(readdirSync(root).filter((name) => name.startsWith('troupe-demo'))).toEqual([]);
  });
});
