import type { Command } from 'commander';
import { TroupeError } from '../../errors.js';
import { readServers } from '../../store/server.js';
import {
  addExamples,
  addSharedOptions,
  printReport,
  rethrowSafely,
  type SharedFlags,
} from '../action.js';
import { judgeServer, type Finding } from '../check/server.js';
import { judgeWork } from '../check/work.js';
import { loadSettings, withClient } from '../connection.js';
import { everyGroup } from '../flags.js';
import { counted } from '../terminal/format.js';
import { oneLine } from '../terminal/output.js';

interface Flags extends SharedFlags {
  strict?: boolean;
  redisOnly?: boolean;
}

const MARKS = { ok: 'ok', unknown: '?', warn: 'WARN', fail: 'FAIL' };

export function define(command: Command): void {
  command
    .argument('[queues...]', 'only these queues and their workers')
    .option('--redis-only', 'leave out the workers and queues')
    .option('--strict', 'fail on warnings too')
    .addOption(everyGroup());
  addExamples(addSharedOptions(command), 'check', 'check emails --strict --json').action(check);
}

async function check(names: string[], flags: Flags): Promise<void> {
  const findings: Finding[] = [];
  try {
    await withClient(await loadSettings(flags), async (client, config) => {
      const { session } = client;
      for (const server of await session.run(readServers)) {
        findings.push(...judgeServer(server, session.connection.address));
      }
      if (!flags.redisOnly) findings.push(...(await judgeWork({ client, config, flags }, names)));
    });
  } catch (error) {
    // A Redis that cannot be used is a finding like any other, so that `--json` still prints.
    if (!(error instanceof TroupeError) || error.code === 'INVALID_OPTION') rethrowSafely(error);
    findings.push({ level: 'fail', subject: 'redis', text: `${error.message} [${error.code}]` });
  }
  const count = (level: string): number => findings.filter((one) => one.level === level).length;
  const ok = count('fail') === 0 && !(flags.strict && count('warn') > 0);
  // Not a table, which would cut off the remedies.
  const lines = findings.map(
    ({ level, subject, text }) =>
      `${MARKS[level].padEnd(4)}  ${subject.padEnd(11)}  ${oneLine(text)}`,
  );
  const summary = `${counted(count('fail'), 'failure')}, ${counted(count('warn'), 'warning')}.`;
  const text = `${lines.join('\n')}\n\n${summary}`;
  await printReport(flags, { json: { ok, findings }, text, failed: !ok });
}
