import { readFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { findServerBinary } from '../../embedded/binary.js';
import { installAdvice } from '../../embedded/install-advice.js';
import { installFromApt } from '../../embedded/install.js';
import { TroupeError } from '../../errors.js';

const HELP = `
Does nothing if Redis 6.2+ or Valkey is already installed. On Debian and Ubuntu
it unpacks one into ~/.cache/troupemq, without root. Elsewhere it names the
command to run.

Example:
  $ troupe setup`;

export function define(command: Command): void {
  command.addHelpText('after', HELP).action(setup);
}

async function setup(): Promise<void> {
  const found = await findServerBinary().catch((error: unknown) => {
    // The variable would hide whatever we installed.
    if (process.env.TROUPE_REDIS_SERVER) throw error;
  });
  if (found) return console.log(`Found ${found.path} (version ${found.version}). Nothing to do.`);

  const osRelease = await readFile('/etc/os-release', 'utf8').catch(() => '');
  const advice = installAdvice(process.platform, osRelease);
  if (advice) throw new TroupeError('SETUP_FAILED', `No Redis 6.2+ or Valkey was found. ${advice}`);

  const installed = await installFromApt((step) => console.error(`${step}...`));
  console.log(`Installed ${installed.path} (version ${installed.version}).`);
}
