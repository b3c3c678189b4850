/** Big-endian integers and length-prefixed strings, in the layouts of Lua's `struct` library. */

export type PrefixSize = 1 | 2 | 4;

export const NO_BYTES: Buffer = Buffer.alloc(0);

const INITIAL_CAPACITY = 16 * 1024;
const KEPT_CAPACITY = 2 * 1024 * 1024;
/** Below this a loop beats the cost of calling into native code. */
const SHORT = 48;

/** A view of bytes that arrived from another thread, where a `Buffer` becomes a `Uint8Array`. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A growing buffer that is reused from one message to the next. */
export class ByteWriter {
  length = 0;
  private buffer: Buffer = Buffer.allocUnsafeSlow(INITIAL_CAPACITY);
  private view: DataView = new DataView(this.buffer.buffer);
  private capacity = INITIAL_CAPACITY;

  /** Where the bytes so far are, valid until the next write. */
  get memory(): Buffer {
    return this.buffer;
  }

  u8(value: number): this {
    this.reserve(1);
    this.buffer[this.length++] = value;
    return this;
  }

  u16(value: number): this {
    this.reserve(2);
    this.view.setUint16(this.length, value);
    this.length += 2;
    return this;
  }

  u32(value: number): this {
    this.reserve(4);
    this.view.setUint32(this.length, value);
    this.length += 4;
    return this;
  }

  u48(value: number): this {
    return this.u16(Math.floor(value / 2 ** 32)).u32(value >>> 0);
  }

  raw(source: Buffer, start: number = 0, end: number = source.length): this {
    this.reserve(end - start);
    copyBytes(source, start, end, this.buffer, this.length);
    this.length += end - start;
    return this;
  }

  bytes(prefix: PrefixSize, source: Buffer, start: number = 0, end: number = source.length): this {
    return this.size(prefix, end - start).raw(source, start, end);
  }

  text(prefix: PrefixSize, value: string): this {
    const mark = this.open(prefix);
    return value === '' ? this : this.utf8(value).close(prefix, mark);
  }

  utf8(value: string): this {
    this.reserve(value.length * 3);
    if (value.length > SHORT || !this.ascii(value))
      this.length += this.buffer.write(value, this.length);
    return this;
  }

  /** Leaves room for the length of what is written until `close`. */
  open(prefix: PrefixSize): number {
    return this.size(prefix, 0).length;
  }

  close(prefix: PrefixSize, mark: number): this {
    const size = this.length - mark;
    if (prefix < 4 && size >> (8 * prefix) > 0)
      throw new RangeError(`${size} bytes do not fit their length`);
    if (prefix === 4) this.view.setUint32(mark - 4, size);
    else if (prefix === 2) this.view.setUint16(mark - 2, size);
    else this.view.setUint8(mark - 1, size);
    return this;
  }

  /** The bytes so far, valid until the next write. Empties the writer. */
  borrow(): Buffer {
    const written = this.buffer.subarray(0, this.length);
    this.clear();
    return written;
  }

  clear(): void {
    this.length = 0;
    if (this.capacity > KEPT_CAPACITY) this.resize(INITIAL_CAPACITY);
  }

  /** The bytes so far, in memory of their own that can be transferred. Empties the writer. */
  take(): Buffer<ArrayBuffer> {
    return transferable(this.borrow());
  }

  private ascii(value: string): boolean {
    const { buffer, length } = this;
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      if (code > 0x7f) return false;
      buffer[length + index] = code;
    }
    this.length += value.length;
    return true;
  }

  private size(prefix: PrefixSize, value: number): this {
    if (prefix === 4) return this.u32(value);
    return prefix === 2 ? this.u16(value) : this.u8(value);
  }

  private reserve(count: number): void {
    if (this.length + count > this.capacity)
      this.resize(Math.max(this.capacity * 2, this.length + count));
  }

  private resize(capacity: number): void {
    const buffer = Buffer.allocUnsafeSlow(capacity);
    this.buffer.copy(buffer, 0, 0, this.length);
    this.buffer = buffer;
    this.view = new DataView(buffer.buffer);
    this.capacity = capacity;
  }
}

/** As `source.copy`, but quicker for a few bytes. The target must have room. */
export function copyBytes(
  source: Buffer,
  start: number,
  end: number,
  target: Buffer,
  to: number,
): void {
  if (end - start > SHORT) return copyMany(source, start, end, target, to);
  for (let at = start; at < end; at++) target[to++] = source[at]!;
}

function copyMany(source: Buffer, start: number, end: number, target: Buffer, to: number): void {
  const whole = end - start === source.length;
  target.set(
    whole ? source : new Uint8Array(source.buffer, source.byteOffset + start, end - start),
    to,
  );
}

/** A copy that shares its memory with nothing else. */
export function transferable(bytes: Uint8Array): Buffer<ArrayBuffer> {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Reads what `ByteWriter` or Lua wrote. Reading past the end throws a `RangeError`. */
export class ByteReader {
  constructor(
    readonly source: Buffer,
    public at: number = 0,
    readonly end: number = source.length,
  ) {}

  get done(): boolean {
    return this.at >= this.end;
  }

  u8(): number {
    return this.source[this.skip(1)]!;
  }

  u16(): number {
    const at = this.skip(2);
    return (this.source[at]! << 8) | this.source[at + 1]!;
  }

  u32(): number {
    const { source } = this;
    const at = this.skip(4);
    return (
      ((source[at]! << 24) | (source[at + 1]! << 16) | (source[at + 2]! << 8) | source[at + 3]!) >>>
      0
    );
  }

  u48(): number {
    const high = this.u16();
    // A small value stays an integer for V8, which would otherwise box it in each object that holds it.
    return high === 0 ? this.u32() : high * 2 ** 32 + this.u32();
  }

  /** Passes over a length-prefixed string and returns where it starts; it ends at `at`. */
  span(prefix: PrefixSize): number {
    return this.skip(prefix === 4 ? this.u32() : prefix === 2 ? this.u16() : this.u8());
  }

  bytes(prefix: PrefixSize): Buffer {
    const start = this.span(prefix);
    return start === this.at ? NO_BYTES : this.source.subarray(start, this.at);
  }

  text(prefix: PrefixSize): string {
    const start = this.span(prefix);
    return start === this.at ? '' : this.source.toString('utf8', start, this.at);
  }

  /** Passes over `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.at;
    if (start + count > this.end) throw new RangeError('The bytes end early');
    this.at += count;
    return start;
  }
}
