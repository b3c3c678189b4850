import type { MessagePort } from 'node:worker_threads';
import { ByteWriter } from '../wire/bytes.js';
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
    const { out } = this;
    writeOutcome(out.u32(ticket), outcome);
    if (!this.board.write(out.memory, out.length)) {
      const outcomes = out.take();
      this.port.postMessage({ type: 'news', outcomes } satisfies ThreadToPool, [outcomes.buffer]);
    } else if (!this.telling) {
      this.telling = true;
      setImmediate(this.tell);
    }
    out.clear();
  }

  readonly tell = (): void => {
    this.telling = false;
    this.port.postMessage({ type: 'news' } satisfies ThreadToPool);
  };
}
