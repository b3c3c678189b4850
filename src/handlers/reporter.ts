import type { MessagePort } from 'node:worker_threads';
import { ByteWriter } from '../wire/bytes.js';
import { writeOutcome, type Outcome } from '../wire/settlement.js';
import type { Board } from './board.js';
import type { ThreadToPool } from './protocol.js';

/** Half of the work that the pool places ahead, so that more comes before the thread runs dry. */
const NEWS_SPACING_MS = 10;

/**
 * Puts each outcome on the board at once, and tells the pool at most once for each turn of the event
 * loop. Completions that nothing waits for share one message.
 */
export class Reporter {
  private readonly out = new ByteWriter();
  private telling = false;
  private toldAt = 0;

  constructor(
    private readonly board: Board,
    private readonly port: MessagePort,
  ) {}

  /** With `mayWait`, the pool may instead find the outcome at its next sweep. */
  report(ticket: number, outcome: Outcome, now: number, mayWait: boolean): void {
    const { out } = this;
    writeOutcome(out.u32(ticket), outcome);
    if (!this.board.write(out.memory, out.length)) {
      const outcomes = out.take();
      this.port.postMessage({ type: 'news', outcomes } satisfies ThreadToPool, [outcomes.buffer]);
    } else if (!this.telling && !(mayWait && now - this.toldAt < NEWS_SPACING_MS)) {
      this.telling = true;
      this.toldAt = now;
      setImmediate(this.tell);
    }
    out.clear();
  }

  readonly tell = (): void => {
    this.telling = false;
    this.port.postMessage({ type: 'news' } satisfies ThreadToPool);
  };
}
