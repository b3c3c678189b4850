import type { Command } from 'commander';
import { describePipeline, type Pipeline } from '../../inspect/pipeline.js';
import type { QueueRow } from '../../inspect/queue-rows.js';
import { isUnavailable } from '../../store/redis-errors.js';
import { addAction, type Call } from '../action.js';
import { chooseRows, chooseWorkers, groupCell } from '../find-queue.js';
import { duration, everyGroup, integer } from '../flags.js';
import { noQueues } from '../hints.js';
import { counted } from '../terminal/format.js';
import { interruptible, nap } from '../terminal/interrupt.js';
import { oneLine, print } from '../terminal/output.js';
import { Screen } from '../terminal/screen.js';
import { table } from '../terminal/table.js';

type TopCall = Call<{ interval?: number; count?: number }>;

/** Rates are absent in a queue's first sample. */
type RatedRow = QueueRow & {
  completedPerSecond?: number;
  failedPerSecond?: number;
  growthPerSecond?: number;
};

interface Sample {
  at: Date;
  queues: RatedRow[];
  workers: { alive: number; silent: number };
  actors: Pipeline['stages'];
  bottleneck: Pipeline['bottleneck'];
}

export function define(command: Command): void {
  addAction(
    command
      .argument('[queues...]', 'default: all')
      .option(
        '-i, --interval <duration>',
        'between samples (default: 1s)',
        duration(100, 3_600_000),
      )
      .option('-n, --count <count>', 'print so many samples and end', integer(1, 1_000_000_000))
      .addOption(everyGroup()),
    ['top', 'top emails --json --count 10'],
    top,
  );
}

async function top(call: TopCall, names: string[]): Promise<void> {
  const { json, count, interval = 1000 } = call.flags;
  const read = sampler(call, names);
  const first = await read();
  await interruptible(async (signal) => {
    if (process.stdout.isTTY && !json && count === undefined) {
      return watch(call, read, first, interval, signal);
    }
    for (let left = count ?? 1; left > 0; left--) {
      await nap(interval, signal);
      if (signal.aborted) return;
      const sample = await read();
      await print(
        json ? JSON.stringify(sample) : sampleText(call, sample) + (left > 1 ? '\n' : ''),
      );
    }
  });
}

/** Redraws until it is told to quit, through any outage. */
async function watch(
  call: Call,
  read: () => Promise<Sample>,
  first: Sample,
  intervalMs: number,
  interrupted: AbortSignal,
): Promise<void> {
  const quit = new AbortController();
  const signal = AbortSignal.any([interrupted, quit.signal]);
  const screen = new Screen(() => quit.abort());
  // Ends a read that is waiting for Redis.
  signal.addEventListener('abort', () => void call.client.close());
  try {
    for (let sample = first, status = 'q quits'; ;) {
      screen.draw(sampleText(call, sample, status));
      await nap(intervalMs, signal);
      if (signal.aborted) return;
      try {
        [sample, status] = [await read(), 'q quits'];
      } catch (error) {
        if (signal.aborted) return;
        if (!isUnavailable(error)) throw error;
        status = 'STALE: Redis does not answer';
      }
    }
  } finally {
    screen.close();
  }
}

function sampler(call: Call, names: string[]): () => Promise<Sample> {
  const keyOf = ({ queue, group }: QueueRow): string => `${queue}\n${group}`;
  let last = { at: 0, rows: new Map<string, QueueRow>() };
  return async () => {
    const [rows, workers] = await Promise.all([
      chooseRows(call, names),
      chooseWorkers(call, names),
    ]);
    const at = performance.now();
    const queues = rows.map((row) => withRates(row, last.rows.get(keyOf(row)), at - last.at));
    last = { at, rows: new Map(rows.map((row) => [keyOf(row), row])) };
    const alive = workers.filter((worker) => worker.alive);
    const { stages: actors, bottleneck } = describePipeline(alive, rows);
    const counts = { alive: alive.length, silent: workers.length - alive.length };
    return { at: new Date(), queues, workers: counts, actors, bottleneck };
  };
}

function withRates(row: QueueRow, before: QueueRow | undefined, ms: number): RatedRow {
  if (!before) return row;
  const perSecond = (change: number): number => (1000 * change) / ms;
  return {
    ...row,
    // The totals start again if Redis loses its data.
    completedPerSecond: perSecond(Math.max(0, row.counts.completed - before.counts.completed)),
    failedPerSecond: perSecond(Math.max(0, row.failedAttempts - before.failedAttempts)),
    growthPerSecond: perSecond(row.counts.waiting - before.counts.waiting),
  };
}

function sampleText(call: Call, sample: Sample, status?: string): string {
  const { at, workers, bottleneck } = sample;
  const silent = workers.silent > 0 ? `, ${workers.silent} silent` : '';
  const head = [
    at.toISOString().replace(/\.\d+/, ''),
    counted(workers.alive, 'worker') + silent,
    status,
  ];
  const actors = Object.entries(sample.actors).map(([actor, stage]) => ({
    actor,
    'jobs/s': stage.rate,
    mailbox: stage.mailbox,
    'busy %': Math.round(100 * stage.utilization),
    restarts: stage.restarts,
  }));
  // The queues come last and the longest first, since it is the foot of the screen that is cut.
  const queues = sample.queues
    .toSorted((a, b) => b.counts.waiting - a.counts.waiting)
    .map((row) => ({
      queue: row.paused ? `${row.queue} (paused)` : row.queue,
      group: groupCell(row),
      'done/s': row.completedPerSecond,
      'fail/s': row.failedPerSecond,
      waiting: row.counts.waiting,
      '±/s': row.growthPerSecond,
      active: row.counts.active,
      delayed: row.counts.delayed,
      dead: row.counts.dead,
      workers: row.workers,
    }));
  return [
    head.filter(Boolean).join('   '),
    table(actors),
    bottleneck && oneLine(`Bottleneck: ${bottleneck.why}`),
    table(queues) || noQueues(call),
  ]
    .filter(Boolean)
    .join('\n\n');
}
