import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { findBottleneck, findHeavyFeeders } from '../../bench/actors/findings.js';

const MAIN = fileURLToPath(new URL('../../bench/actors/main.js', import.meta.url));
const ACTORS = ['reader', 'pool', 'acker', 'relocator', 'promoter', 'scheduler', 'bridge'];

test('passes every job through each actor, and reports a table and JSON', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'troupe-bench-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const file = join(folder, 'run.json');

  const args = [MAIN, '--scale=0.002', '--samples=1', `--json=${file}`];
  const { stdout } = await promisify(execFile)(process.execPath, args);

  const { actors, bottleneck } = JSON.parse(await readFile(file, 'utf8'));
  expect(Object.keys(actors)).toEqual(ACTORS);
  for (const name of ACTORS) {
    const { samples, figures } = actors[name];
    expect(figures.jobsPerSecond.median).toBeCloseTo(samples[0].jobs / samples[0].seconds);
    expect(figures.actorCpuUsPerJob.median).toBeGreaterThan(0);
    expect('redisCpuUsPerJob' in figures).toBe(name !== 'pool' && name !== 'bridge');
    expect(stdout).toMatch(new RegExp(`│ ${name} +│ +\\d`));
  }
  expect(stdout).toContain(`Bottleneck: ${bottleneck.name}.`);
}, 60_000);

function actor(jobsPerSecond, actorCpuUsPerJob, redisCpuUsPerJob, feederCpuUsPerJob = 0) {
  const medians = { jobsPerSecond, actorCpuUsPerJob, redisCpuUsPerJob, feederCpuUsPerJob };
  return {
    figures: Object.fromEntries(Object.entries(medians).map(([key, median]) => [key, { median }])),
  };
}

test.each([
  ['pool', 100_000, 8],
  ['redis', 240_000, 8],
  ['cores', 240_000, 1],
])('names %s as the bottleneck when its ceiling is the lowest', (name, poolRate, cores) => {
  const actors = {
    reader: actor(300_000, 1, 2),
    pool: actor(poolRate, 4, 0),
    acker: actor(250_000, 1, 3),
    scheduler: actor(1000, 100, 100),
  };
  expect(findBottleneck(actors, cores)).toMatchObject({ name, slowestActor: 'pool' });
});

test('names no bottleneck from part of the path', () => {
  expect(findBottleneck({ reader: actor(1000, 1, 1) }, 2)).toBeNull();
});

test('names a feeder that was busy for most of the time', () => {
  const actors = { reader: actor(100_000, 1, 1, 1), bridge: actor(100_000, 1, 0, 9) };
  expect(findHeavyFeeders(actors)).toEqual(['bridge']);
});
