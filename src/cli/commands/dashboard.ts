import type { Command } from 'commander';
import { variable } from '../../config-file/variables.js';
import {
  DEFAULT_HOST,
  DEFAULT_PORT,
  TOKEN_VARIABLE,
  checkBinding,
  serveDashboard,
} from '../../dashboard/server.js';
import {
  addConnectionOptions,
  loadSettings,
  withClient,
  type ConnectionFlags,
} from '../connection.js';
import { port } from '../flags.js';

const HELP = `
It runs until you stop it. On an address that other machines can reach it needs
a token in ${TOKEN_VARIABLE}, which the browser asks for as a password.

Example:
  $ troupe dashboard --redis redis://localhost:6379 --read-only`;

interface Flags extends ConnectionFlags {
  host: string;
  port: number;
  readOnly?: boolean;
}

export function define(command: Command): void {
  addConnectionOptions(command)
    .option('--host <address>', 'the address to listen on', DEFAULT_HOST)
    .option('-p, --port <port>', 'the port, or 0 for any free one', port, DEFAULT_PORT)
    .option('--read-only', 'refuse every action')
    .addHelpText('after', HELP)
    .action(dashboard);
}

async function dashboard(flags: Flags): Promise<void> {
  const { host, readOnly } = flags;
  // First, because the token may come from .env, and a refusal should not wait for Redis.
  const settings = await loadSettings(flags);
  const token = variable(process.env, TOKEN_VARIABLE);
  checkBinding({ host, token });

  await withClient(settings, async (source) => {
    const server = await serveDashboard({ source, host, port: flags.port, token, readOnly });
    const stopped = new Promise((stop) => process.once('SIGINT', stop).once('SIGTERM', stop));
    console.log(`The dashboard is at ${server.url}${readOnly ? ' (read-only)' : ''}`);
    if (token) console.log('Sign in with any user name, and the token as the password.');
    await stopped;
    await server.close();
  });
}
