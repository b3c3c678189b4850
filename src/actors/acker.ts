/** Finishes successful jobs in batches, and writes what running jobs report or add. */
import { Interest } from '../observe/outlet.js';
import { ack } from '../store/ack.js';
import { describeError } from '../wire/error-info.js';
import type { Settlement } from '../wire/settlement.js';
import type { Errands } from './acker/errands.js';
import type { ActorContext } from './actor.js';
import type { Errand, ErrandReply, PoolToSink } from './messages.js';
import { Sink, type SinkQueue } from './sink.js';

export default class Acker extends Sink {
  /** Loaded on first use, since most handlers run no errand. */
  private errands: Promise<Errands> | undefined;

  constructor(context: ActorContext) {
    super(context, 'acker', context.setup.tuning.ackBatch);
  }

  protected override receive(message: PoolToSink): void {
    if (message.type === 'errand') void this.runErrand(message.id, message.errand);
    else super.receive(message);
  }

  protected async flush(queue: SinkQueue, jobs: Settlement[]): Promise<void> {
    const { setup, outlet } = this.context;
    const command = ack(queue.store, queue.caller, setup.consumer.name, jobs);
    const completed = await this.insist(queue, command);
    if (!completed || !outlet.wants(Interest.completed)) return;
    outlet.notify(
      completed.map(({ record, detail }) => ({
        type: 'completed',
        queue: queue.setup.name,
        id: record!.id,
        name: record!.name,
        attempt: record!.attempts + 1,
        result: detail,
      })),
    );
  }

  private async runErrand(id: number, errand: Errand): Promise<void> {
    const { generation } = this;
    this.errands ??= import('./acker/errands.js').then(
      ({ Errands }) => new Errands(this.context.setup, this.connection),
    );
    const reply: ErrandReply = { type: 'reply', id };
    try {
      reply.value = await (await this.errands).run(errand);
    } catch (error) {
      reply.error = describeError(error);
    }
    if (generation === this.generation) this.pool.send(reply);
  }
}
