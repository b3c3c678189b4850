import type { Command } from 'commander';
import type { Queue } from '../../client/queue.js';
import { readRows } from '../../inspect/queue-rows.js';
import { JOB_STATES, type Counts } from '../../store/inspect.js';
import { addAction, addExamples, subcommandsOf, type Call, type Report } from '../action.js';
import { clear } from '../debug/clear.js';
import { FakeJobs } from '../debug/fake-jobs.js';
import { fakeWorkers } from '../debug/fake-workers.js';
import { DEBUG_NAME, freshNames, isDebugName, MARK } from '../debug/marks.js';
import { chooseQueues, configuredQueue } from '../find-queue.js';
import { duration, integer, yes } from '../flags.js';
import { nextCommand } from '../hints.js';
import { DATA_HELP, readData } from '../jobs/data.js';
import { atRate } from '../pace.js';
import { confirm } from '../terminal/confirm.js';
import { counted, formatDuration, formatNumber } from '../terminal/format.js';
import { interruptible } from '../terminal/interrupt.js';
import { withProgress } from '../terminal/progress.js';
import { facts, table } from '../terminal/table.js';

const USUAL_COUNTS: Counts = { waiting: 40, delayed: 15, active: 5, dead: 15, completed: 25 };
/** Redis keeps a heartbeat no longer. */
const MAX_ALIVE_MS = 600_000;

type LoadCall = Call<{ queue: string; data?: string; rate: number; duration?: number }>;

export function define(command: Command): void {
  addExamples(command, 'debug generate-jobs', 'debug clear');
  const sub = subcommandsOf(command);
  const adder = (usage: string, summary: string): Command =>
    sub(usage, summary)
      .argument('[name]', "the job's name", 'debug')
      .option('-d, --data <json>', DATA_HELP)
      .option('-q, --queue <queue>', 'a queue that exists', DEBUG_NAME);

  const generator = sub('generate-jobs', 'make new queues with fake jobs in every state');
  generator.option('--queues <count>', 'how many queues', integer(1, 100), 1);
  for (const state of JOB_STATES) {
    const help = `${state} jobs in each`;
    generator.option(`--${state} <count>`, help, integer(0, 1_000_000), USUAL_COUNTS[state]);
  }
  addAction(generator, ['debug generate-jobs --queues 3 --dead 100'], generateJobs);
  addAction(
    sub('generate-workers', 'send the heartbeats of fake workers')
      .option('-n, --count <count>', 'how many', integer(1, 1000), 3)
      .option(
        '--duration <duration>',
        'how long they look alive (default: 5m)',
        duration(0, MAX_ALIVE_MS),
      ),
    ['debug generate-workers --count 5'],
    generateWorkers,
  );
  addAction(
    adder('submit', 'add one job that debug clear can remove').option(
      '--delay <duration>',
      'run it after this long',
      duration(0),
    ),
    [`debug submit welcome --data '{"to":"ada@example.com"}' --queue emails`],
    submit,
  );
  addAction(
    adder('stress-test', 'add jobs at a steady rate, and report how the workers kept up')
      .option('--rate <count>', 'jobs a second', integer(1, 1_000_000), 100)
      .option('--duration <duration>', 'for how long (default: 10s)', duration(1, 86_400_000))
      .addOption(yes()),
    ['debug stress-test welcome --queue emails --rate 500 --duration 1m'],
    stressTest,
  );
  addAction(
    sub('clear [queues...]', 'remove what debug made, and nothing else')
      .option('--dry-run', 'only say how much')
      .addOption(yes()),
    ['debug clear --yes'],
    clear,
  );
}

async function generateJobs(call: Call<Counts & { queues: number }>): Promise<Report> {
  const { client, flags } = call;
  const names = freshNames(flags.queues, await chooseQueues(call, []));
  const total = names.length * JOB_STATES.reduce((sum, state) => sum + flags[state], 0);
  await withProgress('Making jobs', total, async (progress) => {
    for (const name of names) await new FakeJobs(client, name).make(flags, progress);
  });
  const rows = await Promise.all(
    names.map(async (queue) => ({ queue, ...(await client.queue(queue).counts()) })),
  );
  return { json: rows, text: table(rows), hint: clearHint(call) };
}

async function generateWorkers(call: Call<{ count: number; duration?: number }>): Promise<Report> {
  const { count, duration: aliveMs = 300_000 } = call.flags;
  const ids = await fakeWorkers(call.client, count, aliveMs);
  const text = `Made ${counted(count, 'fake worker')}, alive for ${formatDuration(aliveMs)}.`;
  return { json: { ids, aliveMs }, text, hint: clearHint(call) };
}

async function submit(
  call: Call<{ queue: string; data?: string; delay?: number }>,
  name: string,
): Promise<Report> {
  const queue = await target(call);
  const added = await queue.add(name, await readData(call.flags.data), {
    ...MARK,
    delayMs: call.flags.delay,
  });
  return { json: { queue: queue.name, ...added }, text: added.id, hint: clearHint(call) };
}

async function stressTest(call: LoadCall, name: string): Promise<Report> {
  const { rate, duration: durationMs = 10_000 } = call.flags;
  const queue = await target(call);
  const job = { name, data: await readData(call.flags.data), options: MARK };
  const total = Math.ceil((rate * durationMs) / 1000);
  if (!isDebugName(queue.name)) {
    await confirm(
      call.flags,
      `add ${counted(total, 'job')} to ${queue.name}, for its workers to run`,
    );
  }
  const read = async (): Promise<{ completed: number; failed: number; waiting: number }> => {
    const sum = { completed: 0, failed: 0, waiting: 0 };
    for (const { counts, failedAttempts } of await readRows(call.client, queue.name, [])) {
      sum.completed += counts.completed;
      sum.failed += failedAttempts;
      sum.waiting += counts.waiting;
    }
    return sum;
  };
  const before = await read();
  const start = performance.now();
  const added = await interruptible((signal) =>
    withProgress('Adding', total, (progress) =>
      atRate(rate, durationMs, signal, async (count) => {
        await queue.addBulk(Array<typeof job>(count).fill(job));
        progress.done += count;
      }),
    ),
  );
  const elapsedMs = performance.now() - start;
  const after = await read();
  const completed = after.completed - before.completed;
  const failedAttempts = after.failed - before.failed;
  const withRate = (count: number): string =>
    `${formatNumber(count)} (${formatNumber((1000 * count) / elapsedMs)} a second)`;
  return {
    json: {
      queue: queue.name,
      elapsedMs,
      added,
      completed,
      failedAttempts,
      waiting: after.waiting,
    },
    text: facts({
      Queue: queue.name,
      Time: formatDuration(elapsedMs),
      Added: withRate(added),
      Completed: withRate(completed),
      Failures: withRate(failedAttempts),
      Waiting: `${formatNumber(after.waiting)} (${formatNumber(before.waiting)} before)`,
    }),
    hint: clearHint(call),
  };
}

async function target(call: Call<{ queue: string }>): Promise<Queue> {
  const { queue } = call.flags;
  if (!isDebugName(queue)) await chooseQueues(call, [queue]);
  return configuredQueue(call, queue);
}

function clearHint(call: Call): string {
  return `To tidy up: ${nextCommand(call, ['debug', 'clear'])}`;
}
