import { build } from 'esbuild';
import { describe, expect, it } from 'vitest';
import { useRedis } from '../support/redis.js';
import { outputOf, project, runOneJob } from './project.js';

const scope = useRedis();

describe.each([
  ['esm', 'mjs'],
  ['cjs', 'cjs'],
])('an application that esbuild bundles as %s', (format, extension) => {
  async function bundleAndRun(main: string, options = {}) {
    const app = project({
      'main.js': main,
      'jobs.js': `import { Snooze } from 'troupemq';
        export function double(job) {
          if (!job.data) throw new Snooze(1000);
          return job.data * 2;
        }`,
    });
    await build({
      absWorkingDir: app.root,
      entryPoints: ['main.js', 'jobs.js'],
      outdir: 'out',
      outExtension: { '.js': `.${extension}` },
      bundle: true,
      platform: 'node',
      format,
      logLevel: 'silent',
      ...options,
    });
    return outputOf(app.node([`out/main.${extension}`], { TROUPE_REDIS_URL: scope().redis }));
  }

  it('runs jobs when the package is external', async () => {
    const main = `import { startRuntime } from 'troupemq';${runOneJob(`'out/jobs.${extension}'`)}`;
    expect(await bundleAndRun(main, { external: ['troupemq'] })).toBe('42\n');
  });

  it.each([false, true])('is told to make the package external (minified: %s)', async (minify) => {
    const main = `import { connect, startRuntime } from 'troupemq';
      for (const start of [startRuntime, connect]) {
        start().catch((error) => console.log(error.code, error.message));
      }`;
    const told = expect.stringMatching(/^PACKAGE_BUNDLED .*--external:troupemq/);
    expect((await bundleAndRun(main, { minify })).trim().split('\n')).toEqual([told, told]);
  });
});
