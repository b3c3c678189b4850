/** Runs jobs on external runners: those that it starts, those that it dials, and those that dial it. */
import { randomBytes } from 'node:crypto';
import type { MessagePort } from 'node:worker_threads';
import type { AbortReason } from '../handlers/protocol.js';
import type { Call } from '../runners/call.js';
import { ExternalRunner } from '../runners/external.js';
import { FrameServer } from '../runners/frame-server.js';
import { ManagedRunner } from '../runners/managed.js';
import { Roster, type RunnerHooks } from '../runners/roster.js';
import { toThreadTime } from '../steady-clock.js';
import { ByteReader, ByteWriter, asBuffer } from '../wire/bytes.js';
import { JobRecord } from '../wire/record.js';
import { writeOutcome, type Outcome } from '../wire/settlement.js';
import type { Actor, ActorContext, ActorFacts, ActorLoad, ActorName } from './actor.js';
import { Link, type BridgeToPool, type PoolToBridge } from './messages.js';
import { PendingErrands } from './pending-errands.js';

const SWEEP_MS = 25;
const NEWS_SPACING_MS = 8;

export default class Bridge implements Actor {
  private readonly pool = new Link<PoolToBridge, BridgeToPool>(
    (message) => this.receive(message),
    () => this.forgetPool(),
  );
  private readonly rosters: Roster[];
  private readonly runners: (ManagedRunner | ExternalRunner)[];
  private readonly server: FrameServer | undefined;
  private readonly calls = new Map<number, Call>();
  private readonly errands = new PendingErrands();
  /** Errands that were asked for before there was a pool to send them to. */
  private early: BridgeToPool[] | undefined = [];
  private readonly outcomes = new ByteWriter();
  /** The runners that those outcomes come from. */
  private readonly heardFrom = new Set<Roster>();
  private toldCapacity = '';
  private toldAt = 0;
  private stockTaking: NodeJS.Immediate | undefined;
  private sweeper: NodeJS.Timeout | undefined;
  private processed = 0;

  constructor(private readonly context: ActorContext) {
    const { setup, outlet } = context;
    const hooks: RunnerHooks = {
      outlet,
      workerId: setup.consumer.name,
      requestPrefix: `${randomBytes(6).toString('hex')}-`,
      finish: (call, outcome) => this.finish(call, outcome),
      isAwaited: (call) => this.isAwaited(call),
      runErrand: (errand, answer) => {
        const message = { type: 'errand', id: this.errands.add(answer), errand } as const;
        if (this.early) this.early.push(message);
        else this.pool.send(message);
      },
      maxPayloadBytesOf: (name) =>
        setup.queues.find((queue) => queue.name === name)?.maxPayloadBytes,
      changed: () => this.takeStock(),
    };
    this.rosters = setup.runners.map((runner) => new Roster(runner, hooks));
    this.runners = this.rosters.flatMap((roster): (ManagedRunner | ExternalRunner)[] => {
      const { launch, addresses } = roster.setup;
      if (!launch) return addresses.map((address) => new ExternalRunner(address, roster));
      return Array.from(
        { length: launch.poolSize },
        (_, index) => new ManagedRunner(launch, index, roster),
      );
    });
    this.server = setup.frameServer && new FrameServer(setup.frameServer, this.rosters, hooks);
  }

  async start(): Promise<ActorFacts> {
    const frameServerPort = await this.server?.listen();
    await Promise.all(this.runners.map((runner) => runner.start()));
    return { frameServerPort };
  }

  attach(_peer: ActorName, port: MessagePort): void {
    this.forgetPool();
    if (!this.early) this.errands.failAll('The pool was restarted before it answered');
    this.pool.attach(port);
    for (const message of this.early ?? []) this.pool.send(message);
    this.early = undefined;
    this.toldCapacity = '';
    this.takeStock();
  }

  /** A new pool knows nothing of these jobs, and the reader gives their leases back. */
  private forgetPool(): void {
    this.withdraw([...this.calls.keys()], 'lost');
    this.calls.clear();
    this.outcomes.borrow();
  }

  private receive(message: PoolToBridge): void {
    switch (message.type) {
      case 'run':
        this.accept(message.queue, toThreadTime(message.startBy), asBuffer(message.jobs));
        break;
      case 'withdraw':
        this.withdraw(message.tickets, message.reason);
        break;
      case 'reply':
        return this.errands.answer(message);
    }
    this.takeStock();
  }

  private accept(queueIndex: number, startBy: number, jobs: Buffer): void {
    const queue = this.context.setup.queues[queueIndex]!;
    const queuedAt = performance.now();
    for (const input = new ByteReader(jobs); !input.done;) {
      const [ticket, roster] = [input.u32(), this.rosters[input.u16()]!];
      const [keepResult, alone, timeoutMs] = [
        input.u8() === 1,
        input.u8() === 1,
        input.u48() || Infinity,
      ];
      const record = new JobRecord(jobs, input.span(4), input.at);
      const { name } = record;
      const prefix = `${roster.setup.name}#`;
      const handler = name.startsWith(prefix) ? name.slice(prefix.length) : name;
      const call = {
        ticket,
        queue,
        roster,
        record,
        handler,
        keepResult,
        timeoutMs,
        alone,
        queuedAt,
        startBy,
      };
      this.calls.set(ticket, call);
      roster.add(call);
    }
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS);
  }

  /** Gives back the jobs that have not been sent, and with a reason aborts those that have. */
  private withdraw(tickets: number[], reason: AbortReason | undefined): void {
    const chosen = new Set(tickets);
    for (const roster of this.rosters) roster.recall((call) => chosen.has(call.ticket));
    if (!reason) return;
    for (const ticket of tickets) {
      const call = this.calls.get(ticket);
      call?.sent?.peer.abort(call, reason, performance.now());
    }
  }

  private isAwaited(call: Call): boolean {
    return this.calls.get(call.ticket) === call;
  }

  private finish(call: Call, outcome: Outcome): void {
    if (!this.isAwaited(call)) return;
    this.calls.delete(call.ticket);
    if (call.sent) this.processed++;
    this.heardFrom.add(call.roster);
    writeOutcome(this.outcomes.u32(call.ticket), outcome);
    this.takeStock();
  }

  private sweep(): void {
    const now = performance.now();
    for (const roster of this.rosters) roster.sweep(now, this.context.setup.tuning.timeoutGraceMs);
    this.takeStock();
    // The jobs of a dead pool are known only to their peers, and still have to be given up on.
    if (this.calls.size > 0 || this.rosters.some((roster) => roster.isRunningJobs)) return;
    clearInterval(this.sweeper);
    this.sweeper = undefined;
  }

  /** Once for each turn of the event loop: fills the runners, and tells the pool what has changed. */
  private takeStock(): void {
    this.stockTaking ??= setImmediate(() => {
      for (const roster of this.rosters) roster.dispatch();
      this.stockTaking = undefined;
      const capacity = this.rosters.map((roster) => roster.capacity);
      const now = performance.now();
      // While a runner has jobs in hand, the pool can hear of many of its outcomes at once.
      const canWait =
        now - this.toldAt < NEWS_SPACING_MS &&
        [...this.heardFrom].every((roster) => roster.isStocked);
      if ((this.outcomes.length === 0 || canWait) && capacity.join() === this.toldCapacity) return;
      this.toldAt = now;
      this.heardFrom.clear();
      this.toldCapacity = capacity.join();
      const outcomes = this.outcomes.take();
      this.pool.send({ type: 'news', capacity, outcomes }, [outcomes.buffer]);
    });
  }

  /** The pool decides what is waited for. */
  drain(): Promise<void> {
    return Promise.resolve();
  }

  async stop(ms: number): Promise<void> {
    this.pool.close();
    await Promise.all([this.server?.stop(), ...this.runners.map((runner) => runner.stop(ms))]);
    clearInterval(this.sweeper);
  }

  stats(): ActorLoad {
    return { processed: this.processed, mailbox: this.calls.size };
  }
}
