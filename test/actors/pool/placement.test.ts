import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { creditFor, shareOf } from '../../../dist/actors/pool/placement.js';
import { DEFAULT_TUNING } from '../../../dist/options/tuning.js';

const MIB = 1024 * 1024;

describe('creditFor', () => {
  const idle = {
    ...{ concurrency: 10, room: 1000, waiting: 0, placed: 0, recentlyQuick: 0 },
    ...{ unstored: 0, unstoredBytes: 0, returning: 0, leasedBytes: 0 },
  };

  test.each([
    ['the concurrency when idle', {}, 10],
    ['only the free slots while jobs are slow', { placed: 6, waiting: 1 }, 3],
    ['nothing when it holds too many', { placed: 10, waiting: 50 }, 0],
    ['only what the threads would take', { placed: 2, room: 1 }, 1],
    ['as many more as it has just finished', { placed: 10, recentlyQuick: 300 }, 300],
    ['no more ahead than the tuning allows', { placed: 10, recentlyQuick: 1e6 }, 4096],
    ['nothing ahead while payloads are large', { recentlyQuick: 300, leasedBytes: 17 * MIB }, 10],
    ['nothing while many outcomes wait', { unstored: 8192 }, 0],
    ['nothing while large outcomes wait', { unstored: 40, unstoredBytes: 40 * MIB }, 0],
    ['nothing while jobs are on their way back', { unstored: 1, returning: 1 }, 0],
  ])('gives %s', (_title, demand, credit) => {
    expect(creditFor({ ...idle, ...demand }, DEFAULT_TUNING)).toBe(credit);
  });
});

describe('shareOf', () => {
  const queue = { waiting: 1000, freeSlots: 100, concurrency: 100, prefetch: 0 };

  test('splits the free slots between the threads, and queues nothing behind slow jobs', () => {
    expect(shareOf(queue, 4, 4096)).toEqual({ width: 25, count: 25 });
    expect(shareOf({ ...queue, waiting: 2 }, 4, 4096)).toEqual({ width: 1, count: 1 });
  });

  test('queues quick jobs behind each other, up to a fair part of those that wait', () => {
    expect(shareOf({ ...queue, prefetch: 800 }, 4, 4096)).toEqual({ width: 25, count: 125 });
    expect(shareOf({ ...queue, prefetch: 8000 }, 4, 4096)).toEqual({ width: 25, count: 250 });
  });

  test('always gives something, and never more than the slots, the jobs or the room', () => {
    const some = (max) => fc.integer({ min: 1, max });
    const cases = fc.tuple(some(5000), some(300), fc.nat(300), fc.nat(2048), some(8), some(4096));
    const property = fc.property(cases, ([waiting, freeSlots, used, prefetch, threads, room]) => {
      const demand = { waiting, freeSlots, concurrency: freeSlots + used, prefetch };
      const { width, count } = shareOf(demand, threads, room);
      expect(width).toBeGreaterThanOrEqual(1);
      expect(width).toBeLessThanOrEqual(Math.min(freeSlots, count));
      expect(count).toBeLessThanOrEqual(Math.min(waiting, room));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
