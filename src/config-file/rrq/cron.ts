/** Restates RRQ's cron expressions in ours. */
import type { ScheduleSpec } from '../../schedules/spec.js';

type Timing = Pick<ScheduleSpec, 'cron' | 'startAt' | 'endAt'>;

const WEEKDAYS = ['sun', 'mon', 'tue', 'wed', 'thu', 'fri', 'sat'];
/** The days of a month that hold its first, second, third and fourth Monday, or any other day. */
const WEEKS = ['1-7', '8-14', '15-21', '22-28'];
const SHORTHANDS = new Map([
  ['@yearly', '0 0 1 1 *'],
  ['@monthly', '0 0 1 * *'],
  ['@weekly', '0 0 * * 0'],
  ['@daily', '0 0 * * *'],
  ['@hourly', '0 * * * *'],
]);

/**
 * Five fields are standard cron. Six or seven have seconds first and a year last, count weekdays
 * from Sunday = 1, and fire only when both the day of the month and the weekday match.
 */
export function translateCron(schedule: string): Timing {
  const expression = schedule.trim().toLowerCase();
  const fields = (SHORTHANDS.get(expression) ?? expression).split(/\s+/);
  if (fields.length === 5) return { cron: fields.join(' ') };
  if (fields.length !== 6 && fields.length !== 7)
    throw new Error(`it has ${fields.length} fields, and not five, six or seven`);
  const [second, minute, hour, day, month, weekday, year = '*'] = fields.map((field) =>
    field.replace(/^\?$/, '*').replace(/([a-z]{3})[a-z]+/g, '$1'),
  );
  const [days, weekdays] = bothOf(day!, weekdaysOf(weekday!));
  return { cron: [second, minute, hour, days, month, weekdays].join(' '), ...yearsOf(year) };
}

/** Ours fire when either field matches, so at most one of the two may be restricted. */
function bothOf(day: string, weekdays: number[]): [string, string] {
  if (weekdays.length === 7) return [day, '*'];
  if (['*', '*/1', '1-31'].includes(day)) return ['*', weekdays.join(',')];
  if (WEEKS.includes(day) && weekdays.length === 1)
    return ['*', `${weekdays[0]}#${WEEKS.indexOf(day) + 1}`];
  throw new Error(
    'it restricts both the day of the month and the weekday. Restrict one, and test the other in the handler',
  );
}

/** From Sunday = 0. */
function weekdaysOf(field: string): number[] {
  const days = new Set<number>();
  for (const part of field.split(',')) {
    const [, from, to, step] = /^(\*|\w+)(?:-(\w+))?(?:\/([1-7]))?$/.exec(part) ?? [];
    const first = from === '*' ? 0 : weekdayOf(from);
    const last = to ? weekdayOf(to) : from === '*' || step ? 6 : first;
    if (last < first)
      throw new Error('its range of weekdays runs backwards. The week starts on Sunday');
    for (let day = first; day <= last; day += Number(step ?? 1)) days.add(day);
  }
  return [...days].sort();
}

function weekdayOf(word: string = ''): number {
  if (/^0?[1-7]$/.test(word)) return Number(word) - 1;
  if (WEEKDAYS.includes(word)) return WEEKDAYS.indexOf(word);
  throw new Error('with six or seven fields a weekday is a name, or 1 (Sunday) to 7 (Saturday)');
}

function yearsOf(field: string): Timing {
  if (field === '*') return {};
  const [, first, last = first] = /^(\d{4})(?:-(\d{4}))?$/.exec(field) ?? [];
  if (!first) throw new Error('its year must be *, one year, or a range such as 2030-2035');
  return {
    startAt: new Date(Date.UTC(Number(first), 0)),
    endAt: new Date(Date.UTC(Number(last) + 1, 0) - 1),
  };
}
