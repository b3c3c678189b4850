import type { ErrorCode } from '../errors.js';
import { engineError } from '../handlers/verdict.js';
import { describeError } from '../wire/error-info.js';
import type { ErrandReply } from './messages.js';

/** The errands that have been sent on a port and not yet answered. */
export class PendingErrands {
  private readonly waiting = new Map<number, (reply: ErrandReply) => void>();
  private last = 0;

  /** Gives the id to send the errand with. */
  add(answer: (reply: ErrandReply) => void): number {
    this.waiting.set(++this.last, answer);
    return this.last;
  }

  answer(reply: ErrandReply): void {
    const answer = this.waiting.get(reply.id);
    this.waiting.delete(reply.id);
    answer?.(reply);
  }

  failAll(why: string, code: ErrorCode = 'ACTOR_FAILED'): void {
    const error = describeError(engineError(code, why));
    for (const id of [...this.waiting.keys()]) this.answer({ type: 'reply', id, error });
  }
}
