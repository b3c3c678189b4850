// The demo's output: colour and a live bar in a terminal, plain lines in a pipe.
import { styleText } from 'node:util';

const BAR_WIDTH = 30;
const { stdout } = process;
const live = stdout.isTTY && process.env.TERM !== 'dumb';
const coloured = live && stdout.hasColors();

let bar = '';
let quartersShown = 0;

// A reader such as `head` may close the pipe, and the demo must still clear up.
stdout.on('error', () => {});

export function paint(style, text) {
  return coloured ? styleText(style, text) : text;
}

/** Prints a line above the progress bar. */
export function say(line = '') {
  stdout.write(live ? `\r\x1b[K${line}\n${bar}` : `${line}\n`);
}

export function row(label, text, style = 'cyan') {
  say(`  ${paint(style, label.padEnd(10))} ${text}`);
}

export function progress(done, total) {
  const filled = Math.floor((BAR_WIDTH * done) / total);
  const [full, empty] = live ? '█░' : '#.';
  const text = `${paint('green', full.repeat(filled))}${empty.repeat(BAR_WIDTH - filled)} ${done}/${total}`;
  const quarters = Math.floor((4 * done) / total);
  if (live && done < total) {
    bar = `  ${'progress'.padEnd(10)} ${text}`;
    stdout.write(`\r${bar}`);
  } else if (quarters > quartersShown) {
    bar = '';
    quartersShown = quarters;
    row('progress', text, 'reset');
  }
}
