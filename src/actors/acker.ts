/** Finishes successful jobs in batches, and writes what running jobs report or add. */
import type { JobNotice } from '../observe/outlet.js';
import { ack } from '../store/ack.js';
import { ByteReader, asBuffer } from '../wire/bytes.js';
import { describeError } from '../wire/error-info.js';

import type { Errands } from './acker/errands.js';
import type { ActorContext } from './actor.js';
import type { Completions, Errand, ErrandReply, PoolToSink } from './messages.js';
import { Sink, type SinkQueue } from './sink.js';

export default class Acker extends Sink<Completions> {
  /** Loaded on first use, since most handlers run no errand. */
  private errands: Promise<Errands> | undefined;

  constructor(context: ActorContext) {
    super(context, 'acker', context.setup.tuning.ackBatch);
  }

  override start(): Promise<void> {
    // Every job comes here, and the first should not wait for the Redis client to load.
    this.open();
    return super.start();
  }

  protected override receive(message: PoolToSink<Completions>): void {
    if (message.type === 'errand') void this.runErrand(message.id, message.errand);
    else super.receive(message);
  }

  protected async flush(queue: SinkQueue, parcels: Completions[]): Promise<void> {
    const { setup, outlet } = this.context;
    const stale = await this.insist(
      queue,
      ack(queue.store, queue.caller, setup.consumer.name, parcels),
    );
    if (!stale) return;
    let first = 0;
    for (const { jobs, news } of parcels) {
      const notices = news ? readNews(queue.setup.name, asBuffer(news)) : [];
      outlet.notify(notices.filter((_notice, index) => !stale.has(first + index)));
      first += jobs;
    }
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

function readNews(queue: string, news: Buffer): JobNotice[] {
  const notices: JobNotice[] = [];
  for (const input = new ByteReader(news); !input.done;) {
    const [id, name, attempt] = [input.text(2), input.text(2), input.u32()];
    notices.push({ type: 'completed', queue, id, name, attempt, result: input.bytes(4) });
  }
  return notices;
}
