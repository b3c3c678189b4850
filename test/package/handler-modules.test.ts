import { describe, expect, it } from 'vitest';
import { record, useRedis } from '../support/redis.js';
import { outputOf, project, tool } from './project.js';

const scope = useRedis();

/** Handler threads load modules alike in either topology, and this one starts sooner. */
const SETTINGS = { threads: 1, topology: 'compact' };
const EXTENSIONS = ['js', 'mjs', 'cjs', 'ts', 'mts', 'cts'];

/** A handler module of each kind, which imports the package as a user's would. */
function handlerFiles(type: string) {
  const body = (extension) => `(job) => [Snooze.name, '${extension}', job.data].join(' ')`;
  const esm = (extension) =>
    `import { Snooze } from 'troupemq'; export const run = ${body(extension)};`;
  const cjs = (extension) =>
    `const { Snooze } = require('troupemq'); exports.run = ${body(extension)};`;
  const ts = (extension) => `import { Snooze, type Job } from 'troupemq';
    enum Kind { name = '${extension}' }
    export const run = (job: Job<string>): string => [Snooze.name, Kind.name, job.data].join(' ');`;
  return {
    'jobs/js.js': type === 'module' ? esm('js') : cjs('js'),
    'jobs/mjs.mjs': esm('mjs'),
    'jobs/cjs.cjs': cjs('cjs'),
    'jobs/ts.ts': ts('ts'),
    'jobs/mts.mts': ts('mts'),
    'jobs/cts.cts': ts('cts'),
  };
}

const FORMS = ['relative', 'absolute', 'url', 'href'];
const EXPECTED = EXTENSIONS.flatMap((kind) => FORMS.map((form) => `Snooze ${kind} ${form}`)).sort();

function application(type: string) {
  const imports = { startRuntime: 'troupemq', resolve: 'node:path', pathToFileURL: 'node:url' };
  const header = Object.entries(imports).map(([name, from]) =>
    type === 'module'
      ? `import { ${name} } from '${from}';`
      : `const { ${name} } = require('${from}');`,
  );
  return `${header.join('\n')}
    const queues = {};
    for (const kind of ${JSON.stringify(EXTENSIONS)}) {
      const relative = './jobs/' + kind + '.' + kind;
      const url = pathToFileURL(relative);
      const forms = { relative, absolute: resolve(relative), url, href: url.href };
      for (const form in forms) queues[kind + ' ' + form] = { handlers: forms[form] };
    }
    const prefix = process.argv[2];
    const config = { ...${JSON.stringify(SETTINGS)}, prefix, logger: false, queues };
    startRuntime(config).then(async (runtime) => {
      runtime.on('completed', ({ result }) => console.log(result));
      for (const name in queues) await runtime.queue(name).add('run', name.split(' ')[1]);
      await runtime.drained();
      await runtime.stop();
    });`;
}

describe.each(['module', 'commonjs'])(
  'in a %s project, every kind of handler module runs',
  (type) => {
    it.each([
      ['node', ['main.js']],
      ['tsx', [tool('tsx/dist/cli.mjs'), 'main.ts']],
      ['node --import tsx', ['--import', 'tsx', 'main.ts']],
    ])('by path and by URL under %s', async (_, args) => {
      const main = application(type);
      const app = project({ ...handlerFiles(type), 'main.js': main, 'main.ts': main }, type);
      app.link('tsx');
      const { redis, prefix } = scope();
      const output = await outputOf(app.node([...args, prefix], { TROUPE_REDIS_URL: redis }));
      expect(output.trim().split('\n').sort()).toEqual(EXPECTED);
    });

    it('under vitest', async () => {
      const { path } = project(handlerFiles(type), type);
      const queues = EXTENSIONS.map((kind) => [kind, { handlers: path(`jobs/${kind}.${kind}`) }]);
      const runtime = await scope().start({ ...SETTINGS, queues: Object.fromEntries(queues) });
      const seen = record(runtime);
      for (const kind of EXTENSIONS) await runtime.queue(kind).add('run', 'absolute');
      await runtime.drained();
      expect(seen.completed.map(({ result }) => result).sort()).toEqual(
        EXPECTED.filter((line) => line.endsWith('absolute')),
      );
    });
  },
);
