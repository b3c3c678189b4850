import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, isAbsolute, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { TroupeError } from '../errors.js';

const SERVER_NAMES = ['redis-server', 'valkey-server'];
const VERSION_TIMEOUT_MS = 10_000;

/** A server program that has been seen to run. */
export interface ServerBinary {
  /** Always absolute. */
  path: string;
  version: string;
}

/** The per-user folder that `troupe setup` installs into. */
export function cacheFolder(env: NodeJS.ProcessEnv = process.env): string {
  const base = env.XDG_CACHE_HOME;
  return join(base && isAbsolute(base) ? base : join(env.HOME || homedir(), '.cache'), 'troupemq');
}

/** Where `troupe setup` puts the program that starts its server. */
export function cachedServerPath(env: NodeJS.ProcessEnv = process.env): string {
  return join(cacheFolder(env), 'redis-server');
}

/**
 * Finds a Redis 6.2+ or Valkey server: `TROUPE_REDIS_SERVER`, then `PATH`, then the one that
 * `troupe setup` installed. One that is too old or does not run is passed over, unless it was
 * asked for by name.
 */
export async function findServerBinary(
  env: NodeJS.ProcessEnv = process.env,
): Promise<ServerBinary> {
  refuseWindows();
  const chosen = env.TROUPE_REDIS_SERVER?.trim();
  if (chosen) {
    const path = chosen.includes('/') ? resolve(chosen) : onPath(chosen, env)[0];
    const found = path ? await inspectServer(path) : { problem: 'is not on PATH' };
    if ('version' in found) return found;
    throw new TroupeError(
      'REDIS_SERVER_NOT_FOUND',
      `TROUPE_REDIS_SERVER is ${JSON.stringify(chosen)}, which ${found.problem}. Set it to the ` +
        'path of a redis-server or valkey-server, or unset it and run "npx troupe setup".',
    );
  }

  const candidates = new Set(SERVER_NAMES.flatMap((name) => onPath(name, env)));
  if (existsSync(cachedServerPath(env))) candidates.add(cachedServerPath(env));
  let passedOver = '';
  for (const path of candidates) {
    const found = await inspectServer(path);
    if ('version' in found) return found;
    passedOver += ` ${path} ${found.problem}.`;
  }
  throw new TroupeError(
    'REDIS_SERVER_NOT_FOUND',
    `No usable redis-server or valkey-server was found on PATH or in ${cacheFolder(env)}.` +
      `${passedOver} Run "npx troupe setup" to get one, set TROUPE_REDIS_SERVER to the path of ` +
      'one, or set TROUPE_REDIS_URL to use a server that is already running.',
  );
}

/** Runs a program with `--version`. A `problem` completes a sentence that starts with its path. */
export async function inspectServer(path: string): Promise<ServerBinary | { problem: string }> {
  if (!existsSync(path)) return { problem: 'does not exist' };
  let output: string;
  try {
    const options = { timeout: VERSION_TIMEOUT_MS, killSignal: 'SIGKILL' } as const;
    output = (await promisify(execFile)(path, ['--version'], options)).stdout;
  } catch (error) {
    const { stderr, message } = error as Error & { stderr?: string };
    return { problem: `does not run (${(stderr || message).trim().split('\n')[0]})` };
  }
  const match = /\bv=((\d+)\.(\d+)\.\d+)/.exec(output);
  if (!match?.[1]) return { problem: 'is not a Redis or Valkey server' };
  const [version, major, minor] = [match[1], Number(match[2]), Number(match[3])];
  if (major > 6 || (major === 6 && minor >= 2)) return { path, version };
  return { problem: `is version ${version}, and 6.2 or later is needed` };
}

/** Redis has no Windows build, and private servers rely on POSIX signals and Unix sockets. */
export function refuseWindows(platform: NodeJS.Platform = process.platform): void {
  if (platform !== 'win32') return;
  throw new TroupeError(
    'REDIS_SERVER_NOT_FOUND',
    'The embedded Redis does not run on Windows. Run this program inside WSL ("wsl --install"), ' +
      'or set TROUPE_REDIS_URL to a server that is already running.',
  );
}

function onPath(name: string, env: NodeJS.ProcessEnv): string[] {
  const folders = (env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => resolve(folder, name)).filter((path) => existsSync(path));
}
