/** The frame of a command that looks at or changes what is in Redis. */
import type { Command } from 'commander';
import type { Client } from '../client/client.js';
import { TroupeError } from '../errors.js';
import type { RuntimeConfig } from '../runtime/config.js';
import {
  addConnectionOptions,
  loadSettings,
  withClient,
  type ConnectionFlags,
} from './connection.js';
import { note, oneLine, print } from './terminal/output.js';

export interface SharedFlags extends ConnectionFlags {
  json?: boolean;
  group?: string;
  yes?: boolean;
}

export interface Call<Flags = object> {
  client: Client;
  config: RuntimeConfig;
  flags: Flags & SharedFlags;
}

/** What a command found or did, for programs and for people. */
export interface Report {
  json: unknown;
  text: string;
  /** What to do next, for people. It goes to standard error. */
  hint?: string;
  /** Makes the exit code 1. */
  failed?: boolean;
}

export function addExamples(command: Command, ...examples: string[]): Command {
  const lines = examples.map((example) => `\n  $ troupe ${example}`).join('');
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:${lines}`);
}

/** Gives a function that adds a subcommand to `parent`. */
export function subcommandsOf(parent: Command): (usage: string, summary: string) => Command {
  return (usage, summary) => parent.command(usage).description(summary);
}

export function addSharedOptions(command: Command): Command {
  return addConnectionOptions(command.option('--json', 'print JSON'));
}

/** Gives a command the shared flags, its examples, and an action that has a client. */
export function addAction<Flags, Arguments extends unknown[]>(
  command: Command,
  examples: string[],
  run: (call: Call<Flags>, ...args: Arguments) => Promise<Report | void>,
): void {
  addExamples(addSharedOptions(command), ...examples).action(async () => {
    const flags = command.opts<Flags & SharedFlags>();
    const settings = await loadSettings(flags).catch(rethrowSafely);
    const report = await withClient(settings, (client, config) =>
      run({ client, config, flags }, ...(command.processedArgs as Arguments)),
    ).catch(rethrowSafely);
    // Only now, since a closed pipe ends the process where it stands.
    if (report) await printReport(flags, report);
  });
}

export async function printReport(flags: SharedFlags, report: Report): Promise<void> {
  if (report.failed) process.exitCode = 1;
  await print(flags.json ? JSON.stringify(report.json, null, 2) : report.text);
  if (report.hint && !flags.json) note(`\n${report.hint}`);
}

/** A message may quote a job's id, name or error. */
export function rethrowSafely(error: unknown): never {
  if (error instanceof TroupeError) error.message = oneLine(error.message);
  throw error;
}
