import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as wire from '../../dist/wire/index.js';

const { FrameDecoder, LineDecoder, MAX_FRAME_BYTES, MAX_JSON_DEPTH, encodeFrame } = wire;
const SEEDED = { seed: 20_270_105, numRuns: 300 };

const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const messages = fc.array(fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' }), { maxLength: 5 });

function* split(bytes, sizes) {
  for (let [at, n] = [0, 0]; at < bytes.length; n++)
    yield bytes.subarray(at, (at += sizes[n % sizes.length]));
}

function framesOf(bytes, sizes = [Infinity], decoder = new FrameDecoder()) {
  const seen = [];
  try {
    for (const chunk of split(bytes, sizes)) decoder.push(chunk, (message) => seen.push(message));
    return { seen, incomplete: decoder.incomplete };
  } catch ({ code, message }) {
    return { seen, code, message };
  }
}

function linesOf(bytes, sizes, maxBytes) {
  const [decoder, parts] = [new LineDecoder(maxBytes), []];
  for (const chunk of split(bytes, sizes))
    decoder.push(chunk, (line, whole) => parts.push(line.toString('latin1') + (whole ? '\n' : '')));
  return [...parts, decoder.end().toString('latin1')];
}

/** How many bytes `work` allocates, copies and searches. */
function bytesTouchedBy(work) {
  const { allocUnsafe, concat } = Buffer;
  const { copy, indexOf } = Buffer.prototype;
  let total = 0;
  const count = (result, bytes) => ((total += bytes), result);
  onTestFinished(() => void vi.restoreAllMocks());
  vi.spyOn(Buffer, 'allocUnsafe').mockImplementation((size) => count(allocUnsafe(size), size));
  vi.spyOn(Buffer, 'concat').mockImplementation((list) => count(concat(list), concat(list).length));
  vi.spyOn(Buffer.prototype, 'copy').mockImplementation(function (...args) {
    const copied = copy.apply(this, args);
    return count(copied, copied);
  });
  vi.spyOn(Buffer.prototype, 'indexOf').mockImplementation(function (...args) {
    const at = indexOf.apply(this, args);
    return count(at, at < 0 ? this.length : at);
  });
  work();
  vi.restoreAllMocks();
  return total;
}

describe('frames', () => {
  test('are a big-endian byte count and UTF-8 JSON', () => {
    expect(encodeFrame('é').toString('hex')).toBe('0000000422c3a922');
  });

  test('give the same messages however they are split', () => {
    const property = fc.property(messages, cuts, (sent, sizes) => {
      const seen = JSON.parse(JSON.stringify(sent));
      const bytes = Buffer.concat(sent.map(encodeFrame));
      expect(framesOf(bytes, sizes)).toEqual({ seen, incomplete: false });
    });
    fc.assert(property, SEEDED);
  });

  test('that are damaged give the same protocol error however they are split', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const problems = new Set();
    const property = fc.property(messages, damage, cuts, (sent, changes, sizes) => {
      const bytes = Buffer.concat(sent.map(encodeFrame));
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      const whole = framesOf(bytes);
      expect(framesOf(bytes, sizes)).toEqual(whole);
      if (!whole.message) return;
      expect(whole.code).toBe('PROTOCOL_ERROR');
      problems.add(whole.message.split(/[ ,]/)[1]);
    });
    fc.assert(property, SEEDED);
    expect([...problems].sort()).toEqual(['JSON', 'UTF-8', 'a']);
  });

  test('are limited in size and depth, exactly', () => {
    const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));
    expect(framesOf(encodeFrame(nested(MAX_JSON_DEPTH))).seen).toHaveLength(1);
    expect(framesOf(encodeFrame(nested(MAX_JSON_DEPTH + 1))).message).toContain('nested');
    expect(framesOf(encodeFrame(['\\', '"['.repeat(999)])).seen).toHaveLength(1);
    expect(framesOf(encodeFrame('abc'), [1], new FrameDecoder(5)).seen).toEqual(['abc']);
    expect(framesOf(encodeFrame('abcd'), [1], new FrameDecoder(5)).message).toContain('1 to 5');
    expect(() => encodeFrame('x'.repeat(MAX_FRAME_BYTES - 1))).toThrow('holds at most');
  });

  test('take memory for what has come, not for what is announced', () => {
    const start = Buffer.from([1, 0, 0, 0, 0x22]);
    expect(bytesTouchedBy(() => framesOf(start))).toBeLessThan(16);
  });
});

test('lines are the same however they are split, lose nothing, and stay within the limit', () => {
  const text = fc.string({ unit: fc.constantFrom(...'aaaab\r\n\xff'), size: 'medium' });
  const property = fc.property(text, cuts, fc.integer({ min: 1, max: 12 }), (sent, sizes, max) => {
    const bytes = Buffer.from(sent, 'latin1');
    const parts = linesOf(bytes, sizes, max);
    expect(parts).toEqual(linesOf(bytes, [Infinity], max));
    expect(parts.join('')).toBe(sent);
    expect(parts.filter((part) => !RegExp(`^[^\\n]{0,${max}}\\n?$`).test(part))).toEqual([]);
  });
  fc.assert(property, SEEDED);
});

test.each([
  ['one frame, in small pieces', framesOf, encodeFrame('x'.repeat(20_000)), 7],
  ['many frames, in pieces', framesOf, Buffer.concat(Array(2000).fill(encodeFrame('abcd'))), 999],
  ['one line, in small pieces', linesOf, Buffer.from(`${'x'.repeat(20_000)}\n`), 7],
  ['many lines, at once', linesOf, Buffer.from('abcdefghi\n'.repeat(2000)), Infinity],
])('the work is linear for %s', (_title, decode, bytes, size) => {
  const touched = bytesTouchedBy(() => decode(bytes, [size]));
  expect(touched).toBeGreaterThan(0);
  expect(touched).toBeLessThan(8 * bytes.length);
});

describe('messages', () => {
  test('of any shape are read, ignored, or refused with a protocol error', () => {
    const type = fc.constantFrom('hello', 'response', 'request', 'ping', '__proto__', 'toString');
    const key = fc.constantFrom('request_id', 'status', 'error', 'token', 'context', 'nonce');
    const value = fc.oneof(fc.constant('success'), fc.jsonValue({ maxDepth: 2 }));
    const frame = fc.oneof(fc.jsonValue(), fc.record({ type, payload: fc.dictionary(key, value) }));
    const outcomes = new Set();
    const property = fc.property(frame, (json) => {
      for (const parse of [wire.parseFromRunner, wire.parseToRunner, wire.parseOutcome]) {
        try {
          outcomes.add(parse(json) ? 'read' : 'ignored');
        } catch (error) {
          outcomes.add(error.code);
        }
      }
    });
    fc.assert(property, SEEDED);
    expect([...outcomes].sort()).toEqual(['PROTOCOL_ERROR', 'ignored', 'read']);
  });

  test('can be read with troupemq/wire', () => {
    const program = `
      import { FrameDecoder, encodeFrame, parseFromRunner } from 'troupemq/wire';
      const frame = encodeFrame({ type: 'ping', payload: { nonce: 'n', other: 1 } });
      new FrameDecoder().push(frame, (json) => console.log(JSON.stringify(parseFromRunner(json))));`;
    const output = execFileSync(process.execPath, ['--input-type=module', '--eval', program]);
    expect(JSON.parse(output)).toEqual({ type: 'ping', payload: { nonce: 'n' } });
  });
});
