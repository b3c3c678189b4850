/** The job record, as docs/storage-format.md gives it. `src/lua/lib/record.lua` is its twin. */
import { ByteReader, type ByteWriter } from './bytes.js';

const RECORD_VERSION = 1;
const ENQUEUED_AT_OFFSET = 8;
const FIXED_BYTES = 18;

export const DEFAULT_PRIORITY = 3;

export const Flag = {
  /** The id was given by the caller, so it stays taken after the job ends. */
  ownId: 1,
  /** It has run before, so it can no longer expire. */
  started: 2,
  /** It has notes in the history hash. */
  noted: 4,
  /** Its last attempt ended with its process, and nobody has yet judged what follows. */
  crashed: 8,
  /** The payload is the raw content of an entry that was not a record. */
  raw: 16,
  /** It holds one of its key's slots, or will when it leaves the key's line. */
  slot: 32,
} as const;

export interface RecordFields {
  id: string;
  name: string;
  priority: number;
  ownId: boolean;
  key: string;
  dedupeKey: string;
  /** The job's own settings as JSON, or ''. */
  options: string;
  payload: Buffer;
}

const UNSTAMPED = Buffer.alloc(FIXED_BYTES - ENQUEUED_AT_OFFSET);

/** Writes a new job's record. Redis supplies its time and order. */
export function writeRecord(out: ByteWriter, job: RecordFields, attempts: number = 0): void {
  writeRecordStart(out, job, attempts);
  writeRecordEnd(out.text(2, job.id).text(2, job.name), job);
}

/** What comes before the id and name. */
export function writeRecordStart(out: ByteWriter, job: RecordFields, attempts: number = 0): void {
  out.u8(RECORD_VERSION).u8(job.ownId ? Flag.ownId : 0);
  out.u8(job.priority).u8(0).u32(attempts).raw(UNSTAMPED);
}

/** What comes after them. */
export function writeRecordEnd(out: ByteWriter, job: RecordFields): void {
  out.text(2, job.key).text(2, job.dedupeKey).text(2, job.options).raw(job.payload);
}

export function recordSize(
  { key, dedupeKey, options, payload }: RecordFields,
  identitySize: number,
): number {
  const texts = key || dedupeKey || options ? Buffer.byteLength(key + dedupeKey + options) : 0;
  return FIXED_BYTES + identitySize + 6 + texts + payload.length;
}

/** A record inside a larger buffer. Strings are made only when they are asked for. */
export class JobRecord {
  readonly flags: number;
  readonly priority: number;
  /** Attempts already spent. */
  readonly attempts: number;
  readonly idAt: number;
  readonly nameAt: number;
  readonly keyAt: number;
  readonly dedupeAt: number;
  readonly optionsAt: number;
  readonly payloadAt: number;

  /** Throws a `RangeError` if the bytes are not a record. */
  constructor(
    readonly bytes: Buffer,
    readonly start: number = 0,
    readonly end: number = bytes.length,
  ) {
    const input = new ByteReader(bytes, start, end);
    const version = input.u8();
    this.flags = input.u8();
    this.priority = input.u8();
    input.skip(1);
    this.attempts = input.u32();
    input.skip(FIXED_BYTES - ENQUEUED_AT_OFFSET);
    this.idAt = input.span(2);
    this.nameAt = input.span(2);
    this.keyAt = input.span(2);
    this.dedupeAt = input.span(2);
    this.optionsAt = input.span(2);
    this.payloadAt = input.at;
    const hasId = this.nameAt - 2 > this.idAt;
    if (version !== RECORD_VERSION || this.priority < 1 || this.priority > 5 || !hasId) {
      throw new RangeError('The bytes are not a job record');
    }
  }

  get id(): string {
    return this.bytes.toString('utf8', this.idAt, this.nameAt - 2);
  }

  get name(): string {
    return this.bytes.toString('utf8', this.nameAt, this.keyAt - 2);
  }

  hasName(name: Buffer): boolean {
    if (name.length !== this.keyAt - 2 - this.nameAt) return false;
    for (let at = 0; at < name.length; at++)
      if (name[at] !== this.bytes[this.nameAt + at]) return false;
    return true;
  }

  get key(): string {
    return this.bytes.toString('utf8', this.keyAt, this.dedupeAt - 2);
  }

  get options(): string {
    if (this.optionsAt === this.payloadAt) return '';
    return this.bytes.toString('utf8', this.optionsAt, this.payloadAt);
  }

  get payloadSize(): number {
    return this.end - this.payloadAt;
  }

  /** In ms, on Redis's clock. It is 0 until the record has been read from its first entry. */
  get enqueuedAt(): number {
    return this.bytes.readUIntBE(this.start + ENQUEUED_AT_OFFSET, 6);
  }

  set enqueuedAt(time: number) {
    this.bytes.writeUIntBE(time, this.start + ENQUEUED_AT_OFFSET, 6);
  }

  /** Whether completing it takes more than deleting its entry. */
  get leavesTraces(): boolean {
    const hasKeys = this.optionsAt - this.keyAt > 4;
    return hasKeys || (this.flags & (Flag.ownId | Flag.noted)) !== 0;
  }

  /** Whether a slot of its key is all that completing it must free. */
  get holdsOnlySlot(): boolean {
    const held = this.flags & (Flag.ownId | Flag.noted | Flag.slot);
    return held === Flag.slot && this.optionsAt - this.dedupeAt === 2;
  }

  /** Copies the length-prefixed id and name, with which an event begins. */
  writeIdentity(out: ByteWriter): void {
    out.raw(this.bytes, this.idAt - 2, this.keyAt - 2);
  }
}
