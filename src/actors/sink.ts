import type { MessagePort } from 'node:worker_threads';
import { Deque } from '../deque.js';
import { MIB } from '../limits.js';
import { Connection, type Command } from '../store/connection.js';
import { Caller, QueueStore } from '../store/queue-store.js';
import { Bell, settlesWithin } from '../waiting.js';
import { asBuffer } from '../wire/bytes.js';
import { readSettlements, type Settlement } from '../wire/settlement.js';
import type { Actor, ActorContext, ActorLoad, ActorName, QueueSetup } from './actor.js';
import { insist } from './insist.js';
import { Link, type PoolToSink, type SinkToPool } from './messages.js';

const BATCH_BYTES = MIB;
const CONGESTION_PAUSE_MS = 5;

export interface SinkQueue {
  index: number;
  setup: QueueSetup;
  store: QueueStore;
  caller: Caller;
  mailbox: Deque<Settlement>;
  flushing: boolean;
}

/**
 * What the acker and the relocator share: a mailbox of finished jobs for each queue. It is flushed
 * at once when no flush is in flight and grows while one is, so batches need no timer.
 */
export abstract class Sink implements Actor {
  protected readonly pool = new Link<PoolToSink, SinkToPool>((message) => this.receive(message));
  protected readonly connection: Connection;
  private readonly queues: SinkQueue[];
  private readonly flushed = new Bell();
  private readonly load: ActorLoad = { processed: 0, mailbox: 0 };
  /** Counts the pools that this actor has known. */
  protected generation = 0;

  constructor(
    protected readonly context: ActorContext,
    name: ActorName,
    private readonly batchSize: number,
  ) {
    const { endpoint, prefix, queues } = context.setup;
    this.connection = new Connection(endpoint, name);
    this.queues = queues.map((setup, index) => ({
      index,
      setup,
      store: QueueStore.of(prefix, setup.name, setup.group),
      caller: new Caller(),
      mailbox: new Deque(),
      flushing: false,
    }));
  }

  /** Stores the outcomes of a batch, however long that takes, and tells the listeners. */
  protected abstract flush(queue: SinkQueue, jobs: Settlement[]): Promise<void>;

  protected insist<T>(queue: SinkQueue, command: Command<T>): Promise<T | undefined> {
    const what = `storing outcomes on ${queue.setup.name}`;
    return insist(this.connection, command, this.context.outlet, what);
  }

  start(): Promise<void> {
    return Promise.resolve();
  }

  attach(_peer: ActorName, port: MessagePort): void {
    this.generation++;
    // A new pool knows nothing of these jobs, and the reader gives their leases back.
    for (const { mailbox } of this.queues) this.load.mailbox -= mailbox.take().length;
    this.pool.attach(port);
  }

  protected receive(message: PoolToSink): void {
    if (message.type !== 'settle') return;
    const queue = this.queues[message.queue]!;
    for (const job of readSettlements(asBuffer(message.settlements))) {
      queue.mailbox.push(job);
      this.load.mailbox++;
    }
    if (!queue.flushing) void this.empty(queue);
  }

  private async empty(queue: SinkQueue): Promise<void> {
    queue.flushing = true;
    while (queue.mailbox.length > 0 && !this.connection.closed) {
      const { generation } = this;
      const jobs = this.nextBatch(queue.mailbox);
      await this.flush(queue, jobs);
      this.load.processed += jobs.length;
      this.load.mailbox -= jobs.length;
      this.flushed.ring();
      while (this.context.outlet.congested && !this.connection.closed) {
        await this.connection.pause(CONGESTION_PAUSE_MS);
      }
      if (generation !== this.generation) continue;
      this.pool.send({ type: 'stored', queue: queue.index, count: jobs.length });
    }
    queue.flushing = false;
  }

  private nextBatch(mailbox: Deque<Settlement>): Settlement[] {
    const jobs: Settlement[] = [];
    let bytes = 0;
    while (mailbox.length > 0 && jobs.length < this.batchSize && bytes < BATCH_BYTES) {
      const job = mailbox.shift()!;
      bytes += job.detail.length + (job.record?.payloadSize ?? 0);
      jobs.push(job);
    }
    return jobs;
  }

  /** Waits for the jobs that it holds now. It goes on accepting more. */
  async drain(ms: number): Promise<void> {
    const { load } = this;
    const target = load.processed + load.mailbox;
    await this.flushed.until(() => load.mailbox === 0 || load.processed >= target, ms);
  }

  async stop(ms: number): Promise<void> {
    this.pool.close();
    const retired = this.queues.map(({ store, caller }) => store.retire(this.connection, caller));
    await settlesWithin(Promise.all(retired), ms);
    this.connection.close();
  }

  stats(): ActorLoad {
    return { ...this.load };
  }
}
