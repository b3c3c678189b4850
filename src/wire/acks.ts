/** Completed jobs, packed as the arguments of `src/lua/ack.lua`. */
import { ByteWriter, NO_BYTES } from './bytes.js';
import type { Entry } from './entries.js';
import { EventKind } from './events.js';
import { writeArgument, writeNumberArgument } from './resp.js';
import type { Outcome } from './settlement.js';

/** Finished jobs of one queue, on their way from the pool to Redis. */
export interface Parcel {
  jobs: number;
  bytes: Uint8Array<ArrayBuffer>;
}

export interface AckParcel extends Parcel {
  /** How many arguments `bytes` holds. */
  count: number;
}

export interface LeaseRef {
  id: number;
  lane: number;
  batch: Buffer;
}

export interface Finished extends Entry {
  lease: LeaseRef;
  outcome: Outcome | undefined;
}

const out = new ByteWriter();
const part = new ByteWriter();

/** The jobs must be in the order in which they were taken. */
export function packAcks(jobs: Finished[]): AckParcel {
  let count = 0;
  for (let start = 0, end = 1; start < jobs.length; start = end++) {
    while (jobs[end]?.lease === jobs[start]!.lease) end++;
    count += writeRun(jobs.slice(start, end));
  }
  return { jobs: jobs.length, count, bytes: out.take() };
}

function writeRun(run: Finished[]): number {
  const { lease, index } = run[0]!;
  const unbroken = run.at(-1)!.index - index + 1 === run.length;
  for (const value of [lease.id, lease.lane, run.length, Number(unbroken)])
    writeNumberArgument(out, value);

  for (const { record } of run) {
    record!.writeIdentity(part);
    part
      .u8(EventKind.completed)
      .u32(record!.attempts + 1)
      .u32(0);
  }
  writeArgument(out, part.borrow());

  run.forEach(({ record, outcome }, position) => {
    const ttlMs = outcome!.ms;
    if (ttlMs === 0 && !record!.leavesTraces) return;
    const { bytes, start, end, payloadAt } = record!;
    const recordEnd = ttlMs > 0 ? end : payloadAt;
    const { holdsOnlySlot, keyAt, dedupeAt } = record!;
    part.u32(position + 1).u8(Number(record!.leavesTraces));
    part
      .bytes(2, bytes, keyAt, holdsOnlySlot ? dedupeAt - 2 : keyAt)
      .text(1, ttlMs > 0 ? String(ttlMs) : '');
    const bodyAt = part.open(4);
    if (holdsOnlySlot && ttlMs === 0) return;
    part
      .u32(recordEnd - start)
      .u32(0)
      .raw(bytes, start, recordEnd);
    part.raw(ttlMs > 0 ? outcome!.detail : NO_BYTES).close(4, bodyAt);
  });
  writeArgument(out, part.borrow());

  for (const { idStart, idEnd } of run) writeArgument(out, lease.batch, idStart, idEnd);
  for (const { record } of run) writeArgument(out, lease.batch, record!.idAt, record!.nameAt - 2);
  return 6 + 2 * run.length;
}
