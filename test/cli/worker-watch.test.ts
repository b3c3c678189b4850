import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runBefore } from '../../dist/cli/worker/before.js';
import { Changes } from '../../dist/cli/worker/changes.js';
import { createFilter } from '../../dist/cli/worker/filter.js';
import { watchSettingsOf } from '../../dist/config-file/watch.js';
import { folderWith } from '../config-file/folder.js';
import { useRedis } from '../support/redis.js';
import { workerProject } from './worker-project.js';

const newScope = useRedis();
const never = new AbortController().signal;

/** In one step, so that a slow machine cannot show the watcher an empty file in between. */
function save(path: string, text: string) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

test('it outlives a broken handler, and restarts once the running job has ended', async () => {
  const scope = newScope();
  const queue = (await scope.connect()).queue('a');
  const { troupe, path } = workerProject(scope, {
    'troupe.toml': 'queues.a.handlers = "./jobs.js"\nwatch.before = ["echo built >> builds"]',
    '.env': 'WORD=old',
    '.gitignore': '.env',
    'jobs.js': 'export function (',
  });
  const watcher = troupe(['worker', 'watch']);
  await watcher.logged('The worker has exited');
  expect(watcher.output.stderr).toContain('HANDLER_LOAD_FAILED');

  save(
    path('jobs.js'),
    `import { existsSync } from 'node:fs';
     import { setTimeout } from 'node:timers/promises';
     export async function word(job) {
       job.log.info('Holding');
       while (!existsSync('release')) await setTimeout(10);
       return [process.env.WORD, job.attempt];
     }`,
  );
  const first = queue.addAndWait('word', {});
  await watcher.logged('Holding');
  save(path('.env'), 'WORD=new');
  await expect.poll(() => watcher.lines('Restarting').at(-1).files).toEqual(['.env']);
  save(path('release'), '');
  expect(await first).toEqual(['old', 1]);
  await watcher.logged('The worker is ready', 2);
  expect(await queue.addAndWait('word', {})).toEqual(['new', 1]);
  expect(readFileSync(path('builds'), 'utf8')).toBe('built\n'.repeat(3));

  // As Ctrl-C does: to the watcher and the worker both.
  process.kill(-watcher.child.pid, 'SIGINT');
  expect(await watcher.ended).toMatchObject({ code: 0 });
  expect(watcher.lines('The worker has stopped')).toHaveLength(2);
});

test('globs and every .gitignore decide what is watched', () => {
  const repository = folderWith({
    '.git/info/exclude': 'local.js',
    '.gitignore': Buffer.from('\uFEFFout/\r\n*.gen.js\r\n', 'utf16le'),
    'app/lib/.gitignore': '!kept.gen.js',
  });
  const root = join(repository, 'app');
  const watched = (names: string[], options) => {
    const passesOver = createFilter(watchSettingsOf(options, root));
    return names.filter((name) => !passesOver(join(root, name), name.endsWith('/')));
  };
  const ours = ['a.js', 'lib/', 'lib/deep/b.ts', 'lib/kept.gen.js', 'lib/top.js'];
  const gits = ['out/', 'local.js', 'lib/c.gen.js'];
  const others = ['notes.md', 'lib/node_modules/', '.troupe/', 'lib/fixtures/a.js', 'top.js'];
  const all = [...ours, ...gits, ...others];
  const ignore = ['fixtures/', './top.js'];
  expect(watched(all, { ignore })).toEqual(ours);
  expect(watched(all, { ignore, gitignore: false })).toEqual([...ours, ...gits]);
  expect(watched(all, { include: ['*.md', 'lib/deep'] })).toEqual([
    'lib/',
    'lib/deep/b.ts',
    'notes.md',
  ]);
  expect(watched(['out/a.js'], { path: 'out' })).toEqual(['out/a.js']);
});

test('a file that a build writes again unchanged restarts nothing', async ({ onTestFinished }) => {
  const root = folderWith({});
  const changes = await Changes.open(
    watchSettingsOf({ before: ['make'] }, root),
    [join(root, '.env')],
    console,
  );
  onTestFinished(() => changes.close());
  save(join(root, 'built.js'), 'same');
  expect(await changes.next(never)).toEqual([join(root, 'built.js')]);
  save(join(root, 'built.js'), 'same');
  save(join(root, '.env'), 'A=1');
  expect(await changes.next(never)).toEqual([join(root, '.env')]);
});

test.each([
  [{ before: ['true', 'exit 4', 'true'] }, 'Command 2 before the start exited with code 4'],
  [{ before: [['./absent']] }, 'could not be run'],
  [{ before: ['sleep 100'], beforeTimeoutMs: 20 }, 'took longer than 20 ms'],
])('%j keeps the worker from starting', async (watch, expected) => {
  const errors = [];
  const log = { error: (message) => errors.push(message) };
  expect(await runBefore(watchSettingsOf(watch, folderWith({})), log, never)).toBe(false);
  expect(errors).toEqual([expect.stringContaining(expected)]);
});
