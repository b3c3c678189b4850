import { CronExpressionParser } from 'cron-parser';
import { DAY_MS, instantsOf, type Zone } from './zone.js';

/**
 * The first tick after an instant. Throws if the expression is invalid.
 *
 * cron-parser is asked only about wall times, since in a repeated hour its own answer depends on
 * where it starts. When the clocks change, an expression with every hour follows real time. Any
 * other fires once for each wall time: the first time that it is shown, or, if it is skipped, as
 * long after the change as it would have been.
 */
export function cronTicks(expression: string, zone: Zone, seed: string): (after: number) => number {
  const fields = expression.trim().split(/\s+/);
  if (fields.length !== 5 && fields.length !== 6) {
    throw new Error(`it has ${expression.trim() ? fields.length : 0} fields`);
  }
  const walls = CronExpressionParser.parse(fields.join(' '), { tz: 'UTC', hashSeed: seed });
  const followsRealTime = walls.fields.hour.values.length === 24;

  const firings = (wall: number): number[] => {
    const instants = instantsOf(wall, zone);
    return followsRealTime ? instants : [instants[0] ?? wall - zone(wall - DAY_MS)];
  };
  const firstFrom = (after: number, offset: number): number => {
    walls.reset(new Date(after + offset));
    for (;;) {
      const instant = firings(walls.next().getTime()).find((time) => time > after);
      if (instant !== undefined) return instant;
    }
  };
  return (after) => {
    // Near a change of the clocks, the next tick may be a wall time on either side of it.
    const offsets = new Set([zone(after - DAY_MS), zone(after + DAY_MS)]);
    return Math.min(...[...offsets].map((offset) => firstFrom(after, offset)));
  };
}
