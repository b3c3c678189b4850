import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runToEnd } from '../embedded/processes.js';

const troupe = (args: string[], env = {}) =>
  runToEnd(process.execPath, ['dist/cli/main.js', ...args], { env: { ...process.env, ...env } });

test('prints the version of the package', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await troupe(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test.each(['--help', 'setup --help', 'help setup'])('%s shows an example', async (line) => {
  const result = await troupe(line.split(' '));
  expect(result).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Examples?:\n +\$ troupe/),
  });
});

test.each([
  [[], 'Usage: troupe'],
  [['setpu'], 'Did you mean setup?'],
  [['setup', '--fast'], "unknown option '--fast'"],
])('%j is a usage error', async (args, message) => {
  expect(await troupe(args)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

test('a failure is one line, with its code and no stack', async () => {
  const { code, stderr } = await troupe(['setup'], { TROUPE_REDIS_SERVER: 'absent\u009b2J' });
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /^troupe: TROUPE_REDIS_SERVER is "absent\\u009b2J".*\[REDIS_SERVER_NOT_FOUND\]\n$/,
  );
});

test('setup does nothing when there is a server', async () => {
  expect(await troupe(['setup'])).toEqual({
    code: 0,
    stdout: expect.stringContaining('Nothing to do'),
    stderr: '',
  });
});
