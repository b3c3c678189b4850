/** Time zones. A wall time is what a zone's clocks show, counted in ms as if it were UTC. */

/** How far the zone's clocks are ahead of UTC at an instant, in ms. */
export type Zone = (instant: number) => number;

export const DAY_MS = 86_400_000;

const named = new Map<string, Zone>();

/** `Z`, `±HH:MM`, `±HHMM` or an IANA name. Gives `undefined` for anything else. */
export function parseZone(name: string): Zone | undefined {
  if (name === 'Z' || name === 'UTC') return () => 0;
  if (/^[+-]/.test(name)) {
    const [, sign, hours, minutes] = /^([+-])(0\d|1[0-8]):?([0-5]\d)$/.exec(name) ?? [];
    const offset = (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
    return sign ? () => offset : undefined;
  }
  try {
    if (!named.has(name)) named.set(name, ianaZone(name));
    return named.get(name);
  } catch {
    return undefined;
  }
}

function ianaZone(timeZone: string): Zone {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  return (instant) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(instant)) ?? [];
    return (
      (sign === '-' ? -1000 : 1000) *
      (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
    );
  };
}

/** The instants at which the zone's clocks show a wall time: none in a gap, two in a repeat. */
export function instantsOf(wall: number, zone: Zone): number[] {
  const offsets = new Set([zone(wall - DAY_MS), zone(wall + DAY_MS)]);
  return [...offsets]
    .map((offset) => wall - offset)
    .filter((instant) => instant + zone(instant) === wall);
}
