import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Flag, JobRecord } from '../../src/wire/record.js';
import { bytes, hex, holds, recordFields, recordOf, unsigned } from './arbitraries.js';

describe('a job record', () => {
  it('gives back its fields, wherever it lies in a buffer', () => {
    holds(recordFields, bytes, unsigned(48), (fields, padding, time) => {
      const whole = Buffer.concat([padding, recordOf(fields), padding]);
      const record = new JobRecord(whole, padding.length, whole.length - padding.length);
      expect(record.enqueuedAt).toBe(0);
      record.enqueuedAt = time;
      const { id, name, key, options, priority, ownId, dedupeKey, payload } = fields;
      expect(record).toMatchObject({ priority, attempts: 0, flags: ownId ? Flag.ownId : 0 });
      expect([record.id, record.name, record.key, record.options]).toEqual([
        id,
        name,
        key,
        options,
      ]);
      expect([record.enqueuedAt, record.payloadSize]).toEqual([time, payload.length]);
      expect(hex(whole.subarray(record.payloadAt, record.end))).toBe(hex(payload));
      expect(record.leavesTraces).toBe(ownId || key !== '' || dedupeKey !== '');
    });
  });

  it('is refused if it ends before its payload', () => {
    holds(recordFields, fc.nat(), (fields, cut) => {
      const whole = recordOf(fields);
      const end = cut % (whole.length - fields.payload.length);
      expect(() => new JobRecord(whole, 0, end)).toThrow(RangeError);
    });
  });

  it('is refused with another version, a priority out of range or no id', () => {
    holds(recordFields, (fields) => {
      const damaged = [{ priority: 0 }, { priority: 6 }, { id: '' }].map((change) =>
        recordOf({ ...fields, ...change }),
      );
      for (const bytes of [...damaged, recordOf(fields).fill(2, 0, 1)]) {
        expect(() => new JobRecord(bytes)).toThrow(RangeError);
      }
    });
  });
});
