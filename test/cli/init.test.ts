import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { loadConfig } from '../../dist/index.js';
import { useRedis } from '../support/redis.js';
import { workerProject } from './worker-project.js';

const newScope = useRedis();

test.each([
  ['troupe.config.mjs', [], {}],
  ['troupe.config.ts', [], { 'tsconfig.json': '{}' }],
  ['troupe.toml', ['--format', 'toml'], {}],
])('the %s that it writes runs a job', async (name, flags, files) => {
  const scope = newScope();
  const { troupe, root } = workerProject(scope, files);
  const { code, stdout } = await troupe(['init', ...flags]).ended;
  expect(code).toBe(0);
  expect(stdout).toContain(`Wrote ${name}`);
  const { config } = await loadConfig({ cwd: root, env: {} });
  const runtime = await scope.start({ ...config, topology: 'compact', threads: 1 });
  expect(await runtime.queue('default').addAndWait('hello', { name: 'Ada' })).toBe('Hello, Ada!');
});

test.each(['jobs.mjs', 'rrq.toml'])('beside a %s it writes nothing', async (name) => {
  const { troupe, root, path } = workerProject(newScope(), { [name]: 'mine' });
  expect(await troupe(['init']).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${name} is already here`),
  });
  expect(readdirSync(root).sort()).toEqual([name, 'package.json'].sort());
  expect(readFileSync(path(name), 'utf8')).toBe('mine');
});
