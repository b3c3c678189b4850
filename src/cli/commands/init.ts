import { lstatSync, writeFileSync } from 'node:fs';
import { Option, type Command } from 'commander';
import { FILE_NAMES } from '../../config-file/load.js';
import { TroupeError } from '../../errors.js';

type Format = 'ts' | 'js' | 'toml';

const HELP = `
Writes a configuration file and a handler module into this folder. If either is
already there, it writes nothing.

Example:
  $ troupe init --format toml`;

const NEXT = `
Start a worker, which restarts when you edit a file:
  npx troupe worker watch

Then, in another terminal in this folder, give it a job:
  npx troupe job add default hello --data '{"name":"Ada"}'

With no Redis configured, both use a private one in .troupe/. If this machine
has no Redis server, "npx troupe setup" gets one.`;

const HANDLER_NOTE =
  '// Each export handles the jobs of its name. A job that throws is tried again.';
const HANDLER_BODY = `  const greeting = \`Hello, \${job.data?.name ?? 'world'}!\`;
  job.log.info(greeting);
  return greeting;
}
`;

const JS_HANDLERS = `${HANDLER_NOTE}

/** @param {import('troupemq').Job<{ name?: string } | undefined>} job */
export async function hello(job) {
${HANDLER_BODY}`;

const TS_HANDLERS = `${HANDLER_NOTE}
import type { Job } from 'troupemq';

export async function hello(job: Job<{ name?: string } | undefined>): Promise<string> {
${HANDLER_BODY}`;

const configObject = (handlers: string): string => `{
  // With no "redis" here and no TROUPE_REDIS_URL, a private server is started.
  // redis: 'redis://localhost:6379',
  queues: {
    default: {
      handlers: './${handlers}',
      maxAttempts: 3,
      keepResults: true,
    },
  },
}`;

const FILES: Record<Format, Record<string, string>> = {
  ts: {
    'troupe.config.ts': `import type { TroupeConfig } from 'troupemq';

export default ${configObject('jobs.ts')} satisfies TroupeConfig;
`,
    'jobs.ts': TS_HANDLERS,
  },
  js: {
    'troupe.config.mjs': `/** @type {import('troupemq').TroupeConfig} */
export default ${configObject('jobs.mjs')};
`,
    'jobs.mjs': JS_HANDLERS,
  },
  toml: {
    'troupe.toml': `# With no "redis" here and no TROUPE_REDIS_URL, a private server is started.
# redis = "redis://localhost:6379"

[queues.default]
handlers = "./jobs.mjs"
maxAttempts = 3
keepResults = true
`,
    'jobs.mjs': JS_HANDLERS,
  },
};

export function define(command: Command): void {
  const format = new Option(
    '--format <format>',
    'default: ts beside a tsconfig.json, otherwise js',
  );
  command
    .addOption(format.choices(Object.keys(FILES)))
    .addHelpText('after', HELP)
    .action(init);
}

function init({ format = exists('tsconfig.json') ? 'ts' : 'js' }: { format?: Format }): void {
  const files = FILES[format];
  const taken = [...FILE_NAMES, ...Object.keys(files)].find(exists);
  if (taken) {
    const remedy = FILE_NAMES.includes(taken)
      ? 'Start a worker on it with "npx troupe worker run"'
      : 'Rename it, or choose another --format';
    throw new TroupeError(
      'SETUP_FAILED',
      `${taken} is already here, so nothing was written. ${remedy}.`,
    );
  }
  for (const [name, text] of Object.entries(files)) {
    try {
      writeFileSync(name, text, { flag: 'wx' });
    } catch (error) {
      throw new TroupeError(
        'SETUP_FAILED',
        `${name} could not be written: ${(error as Error).message}`,
      );
    }
    console.log(`Wrote ${name}`);
  }
  console.log(NEXT);
}

/** A link that leads nowhere counts too. */
function exists(name: string): boolean {
  return lstatSync(name, { throwIfNoEntry: false }) !== undefined;
}
