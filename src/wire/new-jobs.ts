/** A batch of new jobs, as `src/lua/lib/admit.lua` reads it. */
import { ByteWriter } from './bytes.js';
import { EventKind } from './events.js';
import { writeRecord, type RecordFields } from './record.js';

export const DedupeMode = { unique: 1, throttle: 2, debounce: 3 } as const;

/** Why the add script did not create a job. */
export const Refusal = { duplicate: 1, full: 2, tooLate: 3 } as const;

const NO_CEILING = -(2 ** 40);

export interface Terms {
  /** The delay, or with `runAt` the longest delay allowed. */
  delayMs: number;
  /** In ms, or 0. */
  runAt: number;
  mode: number;
  windowMs: number;
  maxBacklog: number | undefined;
}

export interface NewJob extends RecordFields {
  terms: Terms | undefined;
}

/** Packs jobs and their `added` events. One packer serves a thread, a batch at a time. */
export class JobPacker {
  private readonly items = new ByteWriter();
  private readonly events = new ByteWriter();

  get size(): number {
    return this.items.length;
  }

  /**
   * Jobs of one `call` are refused together. `room` is how many of its jobs, from this one on,
   * must fit under the backlog limit.
   */
  add(job: NewJob, call: number = 0, room: number = 1): void {
    const { items } = this;
    const recordAt = items.u8(job.priority).text(2, job.id).open(4);
    writeRecord(items, job);
    const termsAt = items.close(4, recordAt).open(1);
    if (job.terms) {
      const { delayMs, runAt, mode, windowMs, maxBacklog } = job.terms;
      items.u48(delayMs).u48(runAt).u8(mode).u48(windowMs).u16(call);
      items.u48(maxBacklog === undefined ? NO_CEILING : maxBacklog - room).close(1, termsAt);
    }
    this.events.text(2, job.id).text(2, job.name).u8(EventKind.added).u32(0).u32(0);
  }

  take(): [items: Buffer, events: Buffer] {
    return [Buffer.from(this.items.borrow()), Buffer.from(this.events.borrow())];
  }
}
