import { expect, test } from 'vitest';
import { RedisClock } from '../../../dist/actors/reader/redis-clock.js';

const HOUR = 3_600_000;

/** Has seen one quick call, to a Redis whose clock is an hour ahead. */
function calibrated() {
  const clock = new RedisClock();
  expect(clock.earliest(HOUR + 1, 0, 2)).toBe(0);
  return clock;
}

test.each([
  ['blocked before it ran', 1000, 1001],
  ['was read late', 20, 9000],
  ['blocked and was read late', 500, 9000],
])('places a call that %s, never too late', (_case, ranAt, receivedAt) => {
  const earliest = calibrated().earliest(HOUR + ranAt, 10, receivedAt);
  expect(earliest).toBeLessThanOrEqual(ranAt);
  expect(earliest).toBeGreaterThan(ranAt - 15);
});

test.each([HOUR, -HOUR])('falls back on the time of sending when the clock jumps by %d', (jump) => {
  const clock = calibrated();
  expect(clock.earliest(HOUR + jump + 11, 10, 12)).toBe(10);
  expect(clock.earliest(HOUR + jump + 500, 20, 501)).toBeCloseTo(497.5, 0);
});
