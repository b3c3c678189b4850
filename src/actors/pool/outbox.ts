import type { MessagePort } from 'node:worker_threads';
import { Deque } from '../../deque.js';
import { ByteWriter } from '../../wire/bytes.js';
import { describeError } from '../../wire/error-info.js';
import { Cause, writeSettlement } from '../../wire/settlement.js';
import {
  Link,
  type Errand,
  type ErrandReply,
  type PoolToSink,
  type SinkToPool,
} from '../messages.js';
import { engineError } from './admission.js';
import type { HeldJob, QueueState } from './held.js';

const out = new ByteWriter();

/**
 * The finished jobs on their way to the acker or the relocator. Each is kept until Redis has its
 * outcome, so that it can be sent again to a restarted actor.
 */
export class Outbox {
  private readonly link = new Link<SinkToPool, PoolToSink>((message) => this.receive(message));
  private readonly unsent = new Map<QueueState, HeldJob[]>();
  private readonly sent = new Map<number, Deque<HeldJob>>();
  private readonly errands = new Map<number, (reply: ErrandReply) => void>();
  private lastErrand = 0;

  constructor(private readonly onStored: () => void) {}

  attach(port: MessagePort): void {
    this.link.attach(port);
    const error = describeError(
      engineError('ACTOR_FAILED', 'The acker was restarted before it answered'),
    );
    for (const id of this.errands.keys()) this.receive({ type: 'reply', id, error });
    for (const [queue, jobs] of this.sent) this.send(queue, [...jobs]);
  }

  add(job: HeldJob): void {
    const { queue } = job.lease;
    queue.unstored++;
    if (job.outcome!.cause === Cause.returned) queue.returning++;
    const jobs = this.unsent.get(queue);
    if (jobs) jobs.push(job);
    else this.unsent.set(queue, [job]);
  }

  flush(): void {
    if (this.unsent.size === 0) return;
    for (const [{ index }, jobs] of this.unsent) {
      const sent = this.sent.get(index) ?? new Deque();
      this.sent.set(index, sent);
      for (const job of jobs) sent.push(job);
      this.send(index, jobs);
    }
    this.unsent.clear();
  }

  runErrand(errand: Errand, answer: (reply: ErrandReply) => void): void {
    const id = ++this.lastErrand;
    this.errands.set(id, answer);
    this.link.send({ type: 'errand', id, errand });
  }

  close(): void {
    this.link.close();
  }

  private send(queue: number, jobs: HeldJob[]): void {
    if (jobs.length === 0) return;
    for (const job of jobs) writeSettlement(out, job.lease, job, job.outcome!);
    const settlements = out.take();
    this.link.send({ type: 'settle', queue, settlements }, [settlements.buffer]);
  }

  private receive(message: SinkToPool): void {
    if (message.type === 'reply') {
      this.errands.get(message.id)?.(message);
      this.errands.delete(message.id);
      return;
    }
    for (const job of this.sent.get(message.queue)!.take(message.count)) {
      const { queue } = job.lease;
      queue.unstored--;
      if (job.outcome!.cause === Cause.returned) queue.returning--;
      job.outcome = undefined;
      queue.release(job);
    }
    this.onStored();
  }
}
