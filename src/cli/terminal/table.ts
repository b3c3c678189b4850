import stringWidth from 'string-width';
import { formatNumber } from './format.js';
import { oneLine } from './output.js';

const GAP = '  ';
const INDENT = '      ';
const MAX_CELL = 300;
const MIN_LAST_COLUMN = 40;

/** A number is rounded and set to the right. `undefined` is shown as a dash. */
export type Cell = string | number | undefined;

/**
 * Lines up rows under their headings. A column with no value in any row is left out. On a terminal
 * the last column is cut to fit, or goes beneath its row, so it is the place for free text.
 */
export function table(rows: Record<string, Cell>[]): string {
  const columns = Object.keys(rows[0] ?? {})
    .filter((heading) => rows.some((row) => row[heading] !== undefined))
    .map((heading) => {
      const cells = [heading.toUpperCase(), ...rows.map((row) => cellText(row[heading]))];
      const numeric = rows.some((row) => typeof row[heading] === 'number');
      const width = cells.reduce((widest, cell) => Math.max(widest, stringWidth(cell)), 0);
      return { cells, numeric, width };
    });
  const last = columns.at(-1);
  if (!last) return '';
  const screen = (process.stdout.isTTY && process.stdout.columns) || Infinity;
  const room = columns.slice(0, -1).reduce((left, { width }) => left - width - GAP.length, screen);
  const beneath = !last.numeric && room < Math.min(last.width, MIN_LAST_COLUMN);
  if (beneath) columns.pop();
  else if (!last.numeric) last.cells = last.cells.map((cell) => clip(cell, room));
  const line = (at: number): string[] =>
    columns.map(({ cells, numeric, width }) => {
      const padding = ' '.repeat(width - stringWidth(cells[at]!));
      return numeric ? padding + cells[at]! : cells[at]! + padding;
    });
  const rest = (cell: string, at: number): string =>
    beneath && at > 0 ? `\n${clip(INDENT + cell, screen)}` : '';
  return last.cells.map((cell, at) => line(at).join(GAP).trimEnd() + rest(cell, at)).join('\n');
}

/** A label and its value on each line, without those that have none. */
export function facts(values: Record<string, Cell>): string {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  const width = Math.max(...given.map(([label]) => label.length));
  return given
    .map(([label, value]) => label.padEnd(width) + GAP + cellText(value, Infinity))
    .join('\n');
}

/** Cuts a line to so many of a terminal's cells. */
export function clip(line: string, width: number): string {
  if (stringWidth(line) <= width) return line;
  let kept = '';
  let used = 0;
  for (const char of line) {
    used += stringWidth(char);
    if (used >= width) break;
    kept += char;
  }
  return `${kept}…`;
}

function cellText(cell: Cell, width: number = MAX_CELL): string {
  if (typeof cell === 'number') return formatNumber(cell);
  return cell === undefined ? '-' : clip(oneLine(cell), width);
}
