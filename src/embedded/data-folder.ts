import { createHash } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { TroupeError } from '../errors.js';
import { KEEPER_SOCKET } from './keeper-protocol.js';

// macOS allows 103 bytes and Linux 107. A longer path is silently cut short by some clients.
const MAX_SOCKET_PATH_BYTES = 103;
const OWNER_ONLY = 0o700;

export interface DataFolder {
  /** The real path of the folder that holds the data, the lock and the sockets. */
  dataDir: string;
  /** A path to the same folder that is short enough to connect through. */
  socketDir: string;
}

/** Creates `<dir>/redis`, closed to other users and hidden from git. */
export async function prepareDataFolder(dir: string): Promise<DataFolder> {
  const wanted = join(dir, 'redis');
  await fs.mkdir(wanted, { recursive: true, mode: OWNER_ONLY });
  const dataDir = await fs.realpath(wanted);
  const { uid } = await fs.stat(dataDir);
  if (!isOurs(uid)) {
    throw new TroupeError(
      'REDIS_SERVER_FAILED',
      `${dataDir} belongs to another user (uid ${uid}). Run as that user, or in another folder.`,
    );
  }
  await fs.chmod(dataDir, OWNER_ONLY);
  // The outer folder may be a mounted volume that belongs to root.
  if (isOurs((await fs.stat(dir)).uid)) await fs.chmod(dir, OWNER_ONLY);
  await fs.writeFile(join(dir, '.gitignore'), '*\n', { flag: 'wx' }).catch(allowExisting);
  return { dataDir, socketDir: fitsSocket(dataDir) ? dataDir : await shortAlias(dataDir) };
}

// The sockets stay in the data folder, bound by relative path, and only the way to them is
// shortened. So processes that disagree about the temporary folder still meet at one server.
async function shortAlias(dataDir: string): Promise<string> {
  const name = createHash('sha256').update(dataDir).digest('hex').slice(0, 20);
  const parents = [tmpdir(), '/tmp'].map((base) => resolve(base, `troupe-${process.geteuid?.()}`));
  for (const parent of parents) {
    const alias = join(parent, name);
    if (!fitsSocket(alias) || !(await claimPrivateFolder(parent))) continue;
    await fs.symlink(dataDir, alias).catch(allowExisting);
    if ((await fs.readlink(alias).catch(() => '')) === dataDir) return alias;
  }
  throw new TroupeError(
    'REDIS_SERVER_FAILED',
    `${dataDir} is too long a path for a Unix socket, and ${[...new Set(parents)].join(' or ')} ` +
      'could not be used as a private folder for a shorter one. Set TMPDIR to a short path of ' +
      'your own.',
  );
}

async function claimPrivateFolder(path: string): Promise<boolean> {
  try {
    await fs.mkdir(path, OWNER_ONLY).catch(allowExisting);
    const stats = await fs.lstat(path);
    return stats.isDirectory() && isOurs(stats.uid) && (stats.mode & 0o077) === 0;
  } catch {
    return false;
  }
}

function fitsSocket(folder: string): boolean {
  return Buffer.byteLength(join(folder, KEEPER_SOCKET)) <= MAX_SOCKET_PATH_BYTES;
}

function isOurs(uid: number): boolean {
  return uid === process.geteuid?.();
}

function allowExisting(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EEXIST') throw error;
}
