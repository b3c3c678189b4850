import { nap } from './terminal/interrupt.js';

const MAX_AT_ONCE = 1000;

/**
 * Calls `send` with the jobs that are due at `perSecond`, until the time is up or the abort, and
 * gives how many that was. It awaits each call, so a slow Redis lowers the rate and nothing piles up.
 */
export async function atRate(
  perSecond: number,
  durationMs: number,
  signal: AbortSignal,
  send: (count: number) => Promise<unknown>,
): Promise<number> {
  const start = performance.now();
  const total = Math.ceil((perSecond * durationMs) / 1000);
  let sent = 0;
  while (!signal.aborted) {
    const elapsedMs = performance.now() - start;
    const due = Math.min(total, Math.floor((perSecond * elapsedMs) / 1000) + 1);
    const count = Math.min(MAX_AT_ONCE, due - sent);
    if (count > 0) await send(count);
    sent += count;
    if (elapsedMs >= durationMs) break;
    if (count === 0) await nap(Math.min(durationMs, (1000 * sent) / perSecond) - elapsedMs, signal);
  }
  return sent;
}
