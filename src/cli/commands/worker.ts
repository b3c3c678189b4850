import { Option, type Command } from 'commander';
import { addConnectionOptions } from '../connection.js';
import { port } from '../flags.js';
import { runWorker } from '../worker/run.js';
import type { WatchFlags } from '../worker/watch.js';

const RUN_HELP = `
On SIGINT or SIGTERM it takes no more jobs and waits for those that are running.
A second signal ends it at once. It logs text to a terminal, and JSON to a pipe.

Examples:
  $ troupe worker run
  $ troupe worker run --config rrq.toml --queue emails --queue reports
  $ troupe worker run --burst
  $ troupe worker run --http 9464`;

const WATCH_HELP = `
A worker that cannot start is tried again at the next change. A glob with no
slash matches at any depth. The flags replace the "watch" section's values, but
--ignore adds to them.

Example:
  $ troupe worker watch --include '*.ts' --ignore fixtures --before 'npm run build'`;

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function define(command: Command): void {
  command.addHelpText('after', '\nExample:\n  $ troupe worker run');

  addWorkerOptions(command.command('run').description('work on the configured queues'))
    .option('--burst', 'exit once no job is due or running')
    .addOption(new Option('--watched').hideHelp())
    .addHelpText('after', RUN_HELP)
    .action(runWorker);

  addWorkerOptions(command.command('watch').description('run, and restart when a file changes'))
    .option('--path <folder>', "the folder to watch (default: the configuration file's)")
    .option('--include <glob>', 'restart only for these files (repeatable)', collect)
    .option('--ignore <glob>', 'pass over these files and folders (repeatable)', collect)
    .option('--no-gitignore', 'also watch what git ignores')
    .option('--before <command>', 'run this before each start (repeatable)', collect)
    .addHelpText('after', WATCH_HELP)
    .action(async (flags: WatchFlags) => (await import('../worker/watch.js')).watchWorker(flags));
}

function addWorkerOptions(command: Command): Command {
  return addConnectionOptions(command)
    .option('-q, --queue <name>', 'work only on this queue (repeatable)', collect)
    .option('--http <port>', 'serve /metrics and /healthz; 0 takes a free port', port)
    .option('--http-host <address>', 'the address to serve them on (default: 127.0.0.1)');
}
