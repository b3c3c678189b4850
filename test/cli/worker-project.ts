import { join } from 'node:path';
import { expect } from 'vitest';
import { emptyProject, ROOT } from '../package/project.js';

export const LIGHT = { TROUPE_TOPOLOGY: 'compact', TROUPE_THREADS: '1', npm_command: '' };
export const MAIN = join(ROOT, 'dist/cli/main.js');

/** A project whose commands use the test's own Redis. */
export function workerProject(scope, files: Record<string, string>) {
  const project = emptyProject(files);
  const troupe = (args: string[], env = {}) => {
    const own = { TROUPE_REDIS_URL: scope.redis, TROUPE_PREFIX: scope.prefix };
    const running = project.node([MAIN, ...args], { ...LIGHT, ...own, ...env });
    const lines = (start = '') =>
      running.output.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line))
        .filter(({ msg }) => msg.startsWith(start));
    /** Waits until `count` log lines start so, and gives the last. */
    const logged = async (start: string, count = 1) => {
      await expect.poll(() => lines(start).length >= count || running.output).toBe(true);
      return lines(start).at(-1);
    };
    return { ...running, lines, logged };
  };
  return { ...project, troupe };
}
