import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';

const COMMAND_TIMEOUT_MS = 180_000;

// The system's update hooks write to system folders, and its extra indexes are large.
const PRIVATE_CONFIG = `
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear Acquire::IndexTargets::deb::DEP-11;
#clear Acquire::IndexTargets::deb::DEP-11-icons-small;
#clear Acquire::IndexTargets::deb::DEP-11-icons;
#clear Acquire::IndexTargets::deb::Contents-deb;
#clear Acquire::IndexTargets::deb::CNF;
Acquire::Languages "none";
Acquire::Retries "1";
Acquire::http::Timeout "15";
Acquire::https::Timeout "15";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Cache::srcpkgcache "";
`;

export interface UnpackedPackage {
  /** The folder that stands for `/`. */
  root: string;
  dependencies: string[];
}

export interface PrivateApt {
  /** What apt said about sources that it could not read, or an empty string. */
  complaints: string;
  unpack(name: string): Promise<UnpackedPackage>;
}

/**
 * Reads the system's apt sources into `workDir`. apt checks signatures as usual, but needs no
 * root and changes nothing outside that folder.
 */
export async function openPrivateApt(workDir: string): Promise<PrivateApt> {
  const [config, lists, cache] = ['apt.conf', 'lists', 'cache'].map((name) =>
    join(workDir, name),
  ) as [string, string, string];
  await fs.writeFile(config, PRIVATE_CONFIG);
  await fs.mkdir(join(lists, 'partial'), { recursive: true });
  await fs.mkdir(cache);
  const options = [
    '-q',
    '-c',
    config,
    '-o',
    `Dir::State::Lists=${lists}`,
    '-o',
    `Dir::Cache=${cache}`,
  ];
  if (!(await sourcesParse(options))) options.push(...(await withoutBadSources(options, workDir)));

  // One dead source fails the update but leaves the others' lists, so only a download can tell.
  const complaints = await run('apt-get', [...options, 'update']).then(
    ({ stderr }) => problemLines(stderr),
    (error: Error) => error.message,
  );

  async function unpack(name: string): Promise<UnpackedPackage> {
    const folder = await fs.mkdtemp(join(workDir, 'package-'));
    await run('apt-get', [...options, 'download', name], folder);
    const [file] = await fs.readdir(folder);
    if (!file) throw new Error(`apt-get downloaded nothing for ${name}`);
    const root = join(folder, 'root');
    await run('dpkg-deb', ['--extract', join(folder, file), root]);
    const { stdout } = await run('dpkg-deb', ['--field', join(folder, file), 'Depends']);
    const dependencies = stdout
      .split(/[,|]/)
      .flatMap((entry) => /[a-z0-9][a-z0-9+.-]+/.exec(entry) ?? []);
    return { root, dependencies };
  }
  return { complaints, unpack };
}

function sourcesParse(options: string[]): Promise<boolean> {
  return run('apt-get', [...options, 'update', '--print-uris']).then(
    () => true,
    () => false,
  );
}

/** One malformed file stops every apt command. Returns options that use only the other files. */
async function withoutBadSources(options: string[], workDir: string): Promise<string[]> {
  const mainList = await configuredPath('Dir::Etc::SourceList/f');
  const parts = await configuredPath('Dir::Etc::SourceParts/d');
  const names = await fs.readdir(parts).catch(() => []);
  const kept = join(workDir, 'sources');
  await fs.mkdir(kept);
  const onlyKept = ['-o', 'Dir::Etc::SourceList=/dev/null', '-o', `Dir::Etc::SourceParts=${kept}`];
  const files = [mainList, ...names.map((name) => join(parts, name))].filter(existsSync);
  for (const [index, file] of files.entries()) {
    const link = join(kept, `${index}-${basename(file)}`);
    await fs.symlink(file, link);
    if (!(await sourcesParse([...options, ...onlyKept]))) await fs.rm(link);
  }
  return onlyKept;
}

async function configuredPath(key: string): Promise<string> {
  const { stdout } = await run('apt-config', ['shell', 'VALUE', key]);
  return /^VALUE='(.*)'$/m.exec(stdout)?.[1] ?? '';
}

async function run(
  program: string,
  args: string[],
  cwd?: string,
): Promise<{ stdout: string; stderr: string }> {
  const env = { ...process.env, LC_ALL: 'C' };
  try {
    return await promisify(execFile)(program, args, { cwd, env, timeout: COMMAND_TIMEOUT_MS });
  } catch (cause) {
    const { stderr, killed, code } = cause as { stderr?: string; killed?: boolean; code?: unknown };
    const reason = killed
      ? `took more than ${COMMAND_TIMEOUT_MS} ms`
      : `failed: ${problemLines(stderr ?? '') || String(code)}`;
    throw new Error(`${program} ${reason}`, { cause });
  }
}

/** The last lines of a program's complaints, without the passwords that source URLs can hold. */
function problemLines(stderr: string): string {
  const lines = stderr.split('\n').filter((line) => line.trim() && !line.includes('unsandboxed'));
  return lines
    .slice(-5)
    .join('\n')
    .replace(/\/\/[^/\s]*@/g, '//');
}
