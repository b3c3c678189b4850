import { existsSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { TroupeError } from '../errors.js';
import { openPrivateApt, type PrivateApt, type UnpackedPackage } from './apt.js';
import { cachedServerPath, cacheFolder, inspectServer, type ServerBinary } from './binary.js';
import { startThrowawayRedis } from './throwaway.js';

// Debian ships the server as a link to the checker, which is one program that goes by its name.
const SERVER_PACKAGES = [
  { name: 'redis-tools', program: 'usr/bin/redis-check-rdb' },
  { name: 'valkey-tools', program: 'usr/bin/valkey-check-rdb' },
];
const MISSING_LIBRARY = /error while loading shared libraries: ([^:/]+): cannot open/;

type Report = (step: string) => void;

/**
 * Installs a server from the system's apt sources into the per-user cache, without root. Each
 * attempt builds in a folder of its own and is published by one rename, so that a concurrent or
 * interrupted install never leaves a half-made server in use.
 */
export async function installFromApt(report: Report): Promise<ServerBinary> {
  const problems: string[] = [];
  let workDir: string | undefined;
  try {
    await fs.mkdir(cacheFolder(), { recursive: true, mode: 0o700 });
    await fs.access(cacheFolder(), fs.constants.W_OK);
    workDir = await fs.mkdtemp(join(tmpdir(), 'troupe-setup-'));
    report('Reading the package lists');
    const apt = await openPrivateApt(workDir);
    for (const { name, program } of SERVER_PACKAGES) {
      try {
        report(`Downloading ${name}`);
        return await installPackage(apt, await apt.unpack(name), program, report);
      } catch (error) {
        problems.push(`${name}: ${(error as Error).message}`);
      }
    }
    if (apt.complaints) problems.push(`While reading the package lists: ${apt.complaints}`);
  } catch (error) {
    problems.push((error as Error).message);
  } finally {
    if (workDir) await fs.rm(workDir, { recursive: true, force: true });
  }
  throw new TroupeError(
    'SETUP_FAILED',
    `Could not install a server into ${cacheFolder()}.\n${problems.join('\n')}\n` +
      'Check the network, and that the folder is writable (XDG_CACHE_HOME moves it). Or install ' +
      'Redis 6.2+ or Valkey another way, and put it on PATH or in TROUPE_REDIS_SERVER.',
  );
}

async function installPackage(
  apt: PrivateApt,
  unpacked: UnpackedPackage,
  program: string,
  report: Report,
): Promise<ServerBinary> {
  const build = await fs.mkdtemp(join(cacheFolder(), 'server-'));
  // Beside its final place, so that the very file that was tested is the one published.
  const launcher = `${build}.sh`;
  let published = false;
  try {
    await fs.mkdir(join(build, 'lib'));
    await fs.copyFile(join(unpacked.root, program), join(build, 'redis-server'));
    await fs.writeFile(launcher, launcherScript(basename(build)), { mode: 0o755 });

    const findLibrary = librarySearch(apt, unpacked, report);
    let server = await inspectServer(launcher);
    while ('problem' in server) {
      // The loader names one missing library at a time.
      const library = MISSING_LIBRARY.exec(server.problem)?.[1];
      if (!library || existsSync(join(build, 'lib', library))) {
        throw new Error(`its server ${server.problem}`);
      }
      await fs.copyFile(await findLibrary(library), join(build, 'lib', library));
      server = await inspectServer(launcher);
    }
    await (await startThrowawayRedis({ binary: launcher })).stop();

    const installedMeanwhile = await inspectServer(cachedServerPath());
    if ('version' in installedMeanwhile) return installedMeanwhile;
    await fs.rename(launcher, cachedServerPath());
    published = true;
    return { path: cachedServerPath(), version: server.version };
  } finally {
    await fs.rm(launcher, { force: true });
    if (!published) await fs.rm(build, { recursive: true, force: true });
  }
}

/** Returns a function that finds a library among a package's dependencies, at any depth. */
function librarySearch(
  apt: PrivateApt,
  server: UnpackedPackage,
  report: Report,
): (library: string) => Promise<string> {
  const files: string[] = [];
  const known = new Set(server.dependencies);
  const tried = new Set<string>();
  return async (library) => {
    const stem = library.replace(/\.so.*/, '').toLowerCase();
    let lastFailure = '';
    for (;;) {
      const file = files.find((path) => basename(path) === library);
      if (file) return file;
      const untried = [...known].filter((name) => name.startsWith('lib') && !tried.has(name));
      const name = untried.find((name) => name.startsWith(stem)) ?? untried[0];
      if (!name) throw new Error(`none of its dependencies provides ${library}${lastFailure}`);
      tried.add(name);
      report(`Downloading ${name} for ${library}`);
      try {
        const { root, dependencies } = await apt.unpack(name);
        for (const path of await fs.readdir(root, { recursive: true }))
          files.push(join(root, path));
        for (const dependency of dependencies) known.add(dependency);
      } catch (error) {
        // It may be a virtual package, or one of several alternatives.
        lastFailure = ` (${name}: ${(error as Error).message})`;
      }
    }
  };
}

function launcherScript(buildName: string): string {
  return `#!/bin/sh
build="\${0%/*}/${buildName}"
export LD_LIBRARY_PATH="$build/lib\${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
exec "$build/redis-server" "$@"
`;
}
