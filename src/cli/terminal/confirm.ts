import { createInterface } from 'node:readline';
import { CommanderError } from 'commander';
import { ConfigError } from '../../errors.js';
import { note, oneLine } from './output.js';

/** Returns only if the user agrees to `deed`, which is worded as "delete 3 jobs". */
export async function confirm(flags: { yes?: boolean }, deed: string): Promise<void> {
  if (flags.yes) return;
  const { stdin, stderr } = process;
  if (!stdin.isTTY || !stderr.isTTY) {
    throw new ConfigError('--yes', `is needed to ${deed}, as there is no terminal to ask on`);
  }
  const lines = createInterface({ input: stdin, output: stderr });
  const answer = await new Promise<string | undefined>((resolve) => {
    // Ctrl-C and Ctrl-D close it with no answer.
    lines.once('close', resolve);
    lines.question(`This will ${oneLine(deed)}. Go on? [y/N] `, resolve);
  });
  lines.close();
  if (/^y(es)?$/i.test(answer?.trim() ?? '')) return;
  note(`${answer === undefined ? '\n' : ''}Nothing was changed.`);
  throw new CommanderError(2, 'troupe.declined', 'declined');
}
