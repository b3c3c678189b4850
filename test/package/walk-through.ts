import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { outputOf } from './project.js';

/** A new user's first failure, by command line alone, in a project that has the package installed. */
export async function mendAFailingJob(app) {
  const start = (line) => app.start(app.path('node_modules/.bin/troupe'), line.split(' '));
  const troupe = (line) => outputOf(start(line));

  await troupe('init');
  const handlers = app.path('jobs.mjs');
  appendFileSync(handlers, 'export const shout = (job) => job.data.txt.toUpperCase();\n');
  const worker = start('worker run');
  const id = (await troupe('job add default shout --data {"text":"hi"}')).trim();
  await troupe('events --since 1h --type dead --limit 1');

  const why = await troupe(`dlq inspect default ${id}`);
  expect(why).toMatch(/TypeError: .*toUpperCase.*\n +at .*jobs\.mjs:\d+/);
  expect(why).toContain('attempt 3 failed');

  worker.child.kill('SIGTERM');
  await outputOf(worker);
  writeFileSync(handlers, readFileSync(handlers, 'utf8').replace('data.txt', 'data.text'));
  expect(await troupe('dlq requeue default --all')).toBe('Requeued 1 job of default.\n');
  await troupe('worker run --burst');
  expect(await troupe(`job show default ${id}`)).toMatch(/State +completed\n.*Result\n +"HI"/s);
}
