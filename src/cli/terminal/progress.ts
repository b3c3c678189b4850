import { formatNumber } from './format.js';
import { note } from './output.js';
import { clip } from './table.js';

const TERMINAL_EVERY_MS = 250;
const LOG_EVERY_MS = 5000;
const ERASE_LINE = '\r\x1b[K';

export interface Progress {
  done: number;
}

/** Shows on standard error how far `work` has come. Quick work shows nothing. */
export async function withProgress<T>(
  label: string,
  total: number | undefined,
  work: (progress: Progress) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  const progress: Progress = { done: 0 };
  let drawn = false;
  const show = (): void => {
    const { done } = progress;
    const whole = total === undefined ? '' : ` of ${formatNumber(Math.max(done, total))}`;
    const line = `${label}: ${formatNumber(done)}${whole}`;
    if (!stderr.isTTY) return note(line);
    stderr.write(ERASE_LINE + clip(line, stderr.columns || Infinity));
    drawn = true;
  };
  const timer = setInterval(show, stderr.isTTY ? TERMINAL_EVERY_MS : LOG_EVERY_MS);
  try {
    return await work(progress);
  } finally {
    clearInterval(timer);
    if (drawn) stderr.write(ERASE_LINE);
  }
}
