/** Which ticks a schedule has, and how many jobs they call for. */
import type { Progress, Timing } from './stored.js';
import { parseZone } from './zone.js';

/** A lone tick this late, as after a restart, is not yet missed. */
const LATE_TICK_GRACE_MS = 60_000;
const MAX_TICKS_AT_ONCE = 100;

/** The first tick after an instant. An interval's ticks are counted from `anchor`, which is one. */
export type Ticks = (after: number, anchor: number) => number;

/** Throws if the expression or the zone is invalid. */
export async function ticksOf(timing: Timing, key: string): Promise<Ticks> {
  const { cron, everyMs, tz = 'UTC' } = timing;
  if (cron === undefined) {
    return (after, anchor) => anchor + (Math.floor((after - anchor) / everyMs!) + 1) * everyMs!;
  }
  const zone = parseZone(tz);
  if (!zone) throw new Error(`the time zone ${JSON.stringify(tz)} is unknown`);
  // cron-parser brings a date library with it, which most processes never need.
  return (await import('./cron.js')).cronTicks(cron, zone, key);
}

export function firstTick(timing: Timing, ticks: Ticks, now: number): number {
  const { startAt } = timing;
  return ticks(Math.max(now, (startAt ?? 0) - 1), startAt ?? now);
}

/** Ends a schedule that has reached its limit or its end. */
export function bounded(timing: Timing, progress: Progress): Progress {
  const left = Math.max(0, (timing.limit ?? Infinity) - progress.runs);
  const { nextRunAt, runs } = progress;
  const over = left === 0 || nextRunAt === null || nextRunAt > (timing.endAt ?? Infinity);
  return { nextRunAt: over ? null : nextRunAt, runs, owed: Math.min(progress.owed, left) };
}

export interface Firing {
  jobs: number;
  /** The first tick after those that the jobs stand for. */
  nextRunAt: number | null;
}

/**
 * The jobs that are due by `now`. Ticks before `watchingSince` fell while this scheduler was not
 * there to see them, and are left to the schedule's policy.
 */
export function planFiring(
  timing: Timing,
  ticks: Ticks,
  progress: Progress,
  now: number,
  watchingSince: number,
): Firing {
  let next = progress.nextRunAt;
  let jobs = progress.owed;
  const last = Math.min(now, timing.endAt ?? Infinity);
  const countUpTo = (end: number, most: number): number => {
    let count = 0;
    for (; next !== null && next <= end && count < most; count++) next = ticks(next, next);
    return count;
  };
  const lastMissed = Math.min(last, watchingSince - 1);
  if (next !== null && next <= lastMissed) {
    const first = next;
    const onlyLate = now - first <= LATE_TICK_GRACE_MS && ticks(first, first) > lastMissed;
    const allowed =
      timing.missed === 'all' ? timing.maxCatchUp : Number(onlyLate || timing.missed === 'once');
    jobs += countUpTo(lastMissed, allowed);
    next = ticks(lastMissed, first);
  }
  jobs += countUpTo(last, MAX_TICKS_AT_ONCE);
  return {
    jobs: Math.min(jobs, Math.max(0, (timing.limit ?? Infinity) - progress.runs)),
    nextRunAt: next,
  };
}
