import { ByteWriter, NO_BYTES } from '../wire/bytes.js';
import { EventKind } from '../wire/events.js';
import type { Settlement } from '../wire/settlement.js';
import type { Command } from './connection.js';
import type { Argument, Caller, QueueStore } from './queue-store.js';

const events = new ByteWriter();
const details = new ByteWriter();

/** Completes jobs, at most 4,000. The reply is those that the consumer still held. */
export function ack(
  store: QueueStore,
  caller: Caller,
  consumer: string,
  jobs: Settlement[],
): Command<Settlement[]> {
  const ordered: Settlement[] = [];
  const runs: Argument[] = [];
  for (const run of byLease(jobs)) {
    runs.push(run[0]!.lease, run[0]!.lane, run.length);
    for (const job of run) runs.push(job.entry);
    for (const job of run) {
      const record = job.record!;
      runs.push(record.id);
      ordered.push(job);
      record.writeIdentity(events);
      events
        .u8(EventKind.completed)
        .u32(record.attempts + 1)
        .u32(0);
      if (job.ms > 0 || record.leavesTraces) {
        details.u32(ordered.length).bytes(4, record.bytes, record.start, record.end);
        details.u48(job.ms).bytes(4, job.ms > 0 ? job.detail : NO_BYTES);
      }
    }
  }
  const head: Argument[] = [consumer, events.take(), details.take()];
  const read = (stalePositions: number[]): Settlement[] => {
    if (stalePositions.length === 0) return ordered;
    const stale = new Set(stalePositions);
    return ordered.filter((_job, index) => !stale.has(index + 1));
  };
  return store.script('ack', head.concat(runs), read, caller);
}

function byLease(jobs: Settlement[]): Iterable<Settlement[]> {
  const runs = new Map<number, Settlement[]>();
  let run: Settlement[] | undefined;
  for (const job of jobs) {
    if (run?.[0]!.lease !== job.lease) run = runs.get(job.lease);
    if (run) run.push(job);
    else runs.set(job.lease, (run = [job]));
  }
  return runs.values();
}
