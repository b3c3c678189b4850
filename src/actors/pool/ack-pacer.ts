import type { Completions } from '../messages.js';
import type { Outbox } from './outbox.js';

const ACK_SPACING_MS = 10;
const ACK_WORTH_JOBS = 256;

/**
 * Has completions that come close together wait a moment for company, since an ack costs Redis and
 * two threads about the same for one job as for a hundred.
 */
export class AckPacer {
  /** Something may wait for one of the unsent completions, so they go at the next flush. */
  awaited = false;
  private sentAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly outbox: Outbox<Completions>,
    private readonly onDue: () => void,
  ) {}

  /** Sends the completions, or else calls `onDue` when they have waited long enough. */
  flush(now: number, draining: boolean): void {
    const waitMs = this.sentAt + ACK_SPACING_MS - now;
    const { unsent } = this.outbox;
    if (unsent === 0) return;
    if (waitMs > 0 && unsent < ACK_WORTH_JOBS && !this.awaited && !draining) {
      this.timer ??= setTimeout(() => {
        this.timer = undefined;
        this.onDue();
      }, waitMs);
      return;
    }
    this.outbox.flush();
    this.sentAt = now;
    this.awaited = false;
  }
}
