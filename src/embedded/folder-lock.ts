// Node has no flock, and a pid file lies after a reboot. A named pipe gives the same guarantee:
// the kernel knows whether any process has it open for reading, and children can inherit it.
//
// The lock is a folder with one uniquely named pipe in it. Renaming a folder onto it succeeds only
// while it is missing or empty, so one contender wins. A dead holder's pipe is removed by its
// unique name, so a slow contender can never remove the pipe of a newer holder.

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const LOCK_FOLDER = 'lock';

export interface FolderLock {
  /** The lock is held until this, and every inherited copy of it, is closed. */
  handle: fs.FileHandle;
  /** The pipe, relative to the locked folder. Removing it gives the lock up at once. */
  file: string;
}

/** Takes the lock on a folder, or resolves to `undefined` if a live process holds it. */
export async function tryLock(folder: string): Promise<FolderLock | undefined> {
  const lockFolder = join(folder, LOCK_FOLDER);
  for (const name of await fs.readdir(lockFolder).catch(emptyIfMissing)) {
    if (await hasReader(join(lockFolder, name))) return undefined;
    await fs.rm(join(lockFolder, name), { force: true, recursive: true });
  }

  const name = randomUUID();
  const claim = await fs.mkdtemp(join(folder, 'claim-'));
  let handle: fs.FileHandle | undefined;
  try {
    await promisify(execFile)('mkfifo', ['-m', '600', join(claim, name)], {
      env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` },
    });
    handle = await fs.open(join(claim, name), constants.O_RDONLY | constants.O_NONBLOCK);
    await fs.rename(claim, lockFolder);
    return { handle, file: join(LOCK_FOLDER, name) };
  } catch (error) {
    await handle?.close();
    await fs.rm(claim, { force: true, recursive: true });
    if (hasCode(error, 'ENOTEMPTY', 'EEXIST')) return undefined;
    throw error;
  }
}

async function hasReader(path: string): Promise<boolean> {
  try {
    // Copying or archiving a folder can turn a pipe into a plain file.
    if (!(await fs.lstat(path)).isFIFO()) return false;
    await (await fs.open(path, constants.O_WRONLY | constants.O_NONBLOCK)).close();
    return true;
  } catch (error) {
    if (hasCode(error, 'ENXIO', 'ENOENT')) return false;
    throw error;
  }
}

function emptyIfMissing(error: unknown): string[] {
  if (hasCode(error, 'ENOENT')) return [];
  throw error;
}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '');
}
