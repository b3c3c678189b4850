import { expect } from 'vitest';

export const range = (count) => Array.from({ length: count }, (_, n) => n);

/** Jobs for `addBulk`, whose payloads count up in `n`. */
export function numbered(count, name, data = {}, options = undefined) {
  return range(count).map((n) => ({ name, data: { ...data, n }, options }));
}

/** Waits until the queue has these counts, and no job in any other state. */
export async function untilCounts(queue, counts, timeout = 30_000) {
  const none = { waiting: 0, delayed: 0, active: 0, dead: 0, completed: 0 };
  await expect.poll(() => queue.counts(), { timeout }).toEqual({ ...none, ...counts });
}
