import type { MessagePort } from 'node:worker_threads';
import { ByteWriter, transferable } from '../wire/bytes.js';
import { writeOutcome, type Outcome } from '../wire/settlement.js';
import type { Board } from './board.js';
import type { ThreadToPool } from './protocol.js';

/** Puts each outcome on the board at once, and tells the pool once for each turn of the event loop. */
export class Reporter {
  private readonly out = new ByteWriter();
  private telling = false;

  constructor(
    private readonly board: Board,
    private readonly port: MessagePort,
  ) {}

  report(ticket: number, outcome: Outcome): void {
    writeOutcome(this.out.u32(ticket), outcome);
    const bytes = this.out.borrow();
    if (!this.board.write(bytes)) {
      const outcomes = transferable(bytes);
      this.port.postMessage({ type: 'news', outcomes } satisfies ThreadToPool, [outcomes.buffer]);
    } else if (!this.telling) {
      this.telling = true;
      setImmediate(this.tell);
    }
  }

  readonly tell = (): void => {
    this.telling = false;
    this.port.postMessage({ type: 'news' } satisfies ThreadToPool);
  };
}
