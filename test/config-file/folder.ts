import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadConfig } from '../../dist/index.js';
import { tempFolder } from '../embedded/processes.js';

export function folderWith(files: Record<string, string | Buffer>) {
  const folder = tempFolder();
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), contents);
  }
  return folder;
}

/** Loads the files from a new folder, with no variables but those given. It connects to nothing. */
export async function load(files, { env = {}, ...options } = {}) {
  const cwd = folderWith(files);
  return { cwd, env, ...(await loadConfig({ cwd, env, ...options })) };
}

export function mistakeIn(files, options = {}) {
  return load(files, options).then(
    () => 'no mistake',
    (error) => (error.code === 'INVALID_OPTION' ? error.message : Promise.reject(error)),
  );
}
