// Installs releases of RRQ from PyPI, for the interop tests and the benchmark.
import { execFile } from 'node:child_process';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const CURRENT_RRQ = '0.11.1';

const CACHE = fileURLToPath(new URL('../.cache/rrq', import.meta.url));
const STEP_TIMEOUT_MS = 300_000;

/** Gives the `bin` folder of a virtual environment that has this release, and makes it if need be. */
export async function installRrq(version) {
  const folder = join(CACHE, version);
  const bin = join(folder, 'bin');
  // Written last. It holds the folder's path, because an environment breaks when it is moved.
  const stamp = join(folder, 'installed-at');
  if ((await readFile(stamp, 'utf8').catch(() => '')) === folder) return bin;

  console.error(`Installing rrq ${version}...`);
  await rm(folder, { recursive: true, force: true });
  try {
    await run('python3', ['-m', 'venv', folder]);
    await run(join(bin, 'pip'), ['install', '--quiet', '--no-input', `rrq==${version}`]);
  } catch (cause) {
    throw new Error(
      `Cannot install rrq ${version}. It needs Python 3.11 or later with venv (on Debian, the ` +
        `package python3-venv) and a way to PyPI.\n${cause.message}${cause.stdout ?? ''}`,
      { cause },
    );
  }
  await writeFile(stamp, folder);
  return bin;
}

function run(program, args) {
  return promisify(execFile)(program, args, { timeout: STEP_TIMEOUT_MS });
}
