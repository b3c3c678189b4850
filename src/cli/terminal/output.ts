/** Every way from a command to the terminal. What passes through here cannot drive it. */
import { once } from 'node:events';

/** Characters that a terminal obeys, or that reorder the text around them. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** The text on one line, with what is unsafe written as JSON would escape it. */
export function oneLine(text: string): string {
  return text.replace(
    UNSAFE,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** As `oneLine`, but line ends stay. JSON that goes through it still parses to the same value. */
function safeLines(text: string): string {
  return text.split('\n').map(oneLine).join('\n');
}

/** Writes to standard output, and waits for a reader that is behind. */
export async function print(text: string): Promise<void> {
  if (!process.stdout.write(`${safeLines(text)}\n`)) await once(process.stdout, 'drain');
}

/** Tells the person something that is no part of the output. */
export function note(text: string): void {
  process.stderr.write(`${safeLines(text)}\n`);
}

/** Indents every line, so that none of a job's text can pass for ours. */
export function indent(text: string, spaces: number = 2): string {
  return text
    .split(/\r?\n/)
    .map((line) => ' '.repeat(spaces) + line.replaceAll('\t', '    '))
    .join('\n');
}

/** A word as a POSIX shell needs it, for a command that is offered for pasting. */
export function shellWord(word: string): string {
  return /^[\w.:/@=+,-]+$/.test(word) ? word : `'${oneLine(word).replaceAll("'", `'\\''`)}'`;
}
