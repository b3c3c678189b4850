/** A worker's log: lines for people in a terminal, and JSON anywhere else. */
import { styleText } from 'node:util';
import { levels, pino, type Logger } from 'pino';
import type { LoggerSetting } from '../../observe/logger.js';
import { oneLine } from '../terminal/output.js';

type Style = Parameters<typeof styleText>[0];

const STYLES: Record<string, Style | undefined> = {
  info: 'green',
  warn: 'yellow',
  error: 'red',
  fatal: 'red',
};

/** The configuration's own logger, or its wish for none, is respected. */
export function createWorkerLog(setting: LoggerSetting = {}): Logger {
  if (setting && 'child' in setting) return setting;
  const { stdout } = process;
  const colours = stdout.isTTY && stdout.hasColors();
  const format = stdout.isTTY ? (line: string) => readable(line, colours) : escapedJson;
  const level = setting ? (setting.level ?? 'info') : 'silent';
  return pino({ name: 'troupe', level }, { write: (line) => void stdout.write(format(line)) });
}

/** JSON leaves some control characters as they are, and a pipe often ends in a terminal. */
export function escapedJson(line: string): string {
  return `${oneLine(line.trimEnd())}\n`;
}

export function readable(line: string, colours: boolean): string {
  const paint = (style: Style, text: string): string =>
    colours && text ? styleText(style, text) : text;
  const { msg = '', ...fields } = JSON.parse(line) as Record<string, unknown>;
  // Read from the text, where it comes first, since a handler may log a field of that name.
  const level = levels.labels[parseInt(line.slice('{"level":'.length))] ?? 'info';
  for (const name of ['level', 'time', 'pid', 'hostname']) delete fields[name];
  if (fields.name === 'troupe') delete fields.name;
  const stacks = ['err', 'error'].flatMap((name) => {
    const { stack, message } = (fields[name] ?? {}) as Record<string, unknown>;
    const text = stack || message;
    if (typeof text !== 'string') return [];
    delete fields[name];
    return text.split('\n').map((part) => `    ${oneLine(part)}`);
  });
  const pairs = Object.entries(fields).map(([name, value]) => ` ${name}=${shown(value)}`);
  const head =
    `${paint('dim', new Date().toTimeString().slice(0, 8))} ` +
    `${paint(STYLES[level] ?? 'dim', level.toUpperCase().padEnd(5))} ` +
    oneLine(typeof msg === 'string' ? msg : JSON.stringify(msg)) +
    paint('dim', oneLine(pairs.join('')));
  return `${[head, ...stacks].join('\n')}\n`;
}

function shown(value: unknown): string {
  return typeof value === 'string' && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value);
}
