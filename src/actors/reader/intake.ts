import { Connection, retryDelay } from '../../store/connection.js';
import { afterWake, ring, take, type Taken } from '../../store/take.js';
import { Bell } from '../../waiting.js';
import { transferable } from '../../wire/bytes.js';
import type { LeaseKeeper, ReaderContext } from './lease-keeper.js';

/** Takes one queue's jobs, a batch at a time, for as long as the pool gives credit. */
export class Intake {
  taken = 0;
  private readonly context: ReaderContext;
  private readonly connection: Connection;
  private readonly bell = new Bell();
  private upTo = 0;
  private sent = 0;
  private idle = false;
  private blocked = false;
  private suspectsWait = false;
  private draining = false;
  private running: Promise<void> | undefined;

  constructor(private readonly keeper: LeaseKeeper) {
    this.context = keeper.context;
    this.connection = new Connection(this.context.setup.endpoint, 'intake');
  }

  start(): void {
    this.running = this.run();
  }

  allow(upTo: number): void {
    this.upTo = upTo;
    if (upTo > this.sent) this.bell.ring();
  }

  resetCredit(): void {
    this.upTo = this.sent = 0;
  }

  offerSuspectTurn(): void {
    if (this.suspectsWait) void this.unblock();
  }

  async drain(): Promise<void> {
    this.draining = true;
    this.bell.ring();
    await this.unblock();
    await this.running;
  }

  close(): void {
    this.draining = true;
    this.connection.close();
    this.bell.ring();
  }

  private async unblock(): Promise<void> {
    if (!this.blocked) return;
    const { connection, setup } = this.context;
    // If this fails, the block still ends by itself.
    await connection.call(ring(this.keeper.store, setup.consumer)).catch(() => undefined);
  }

  private async run(): Promise<void> {
    const { outlet } = this.context;
    const what = `taking jobs from ${this.keeper.store.queue}`;
    let failures = 0;
    while (!this.draining) {
      if (this.upTo <= this.sent && failures === 0) {
        await this.bell.wait();
        continue;
      }
      try {
        // A take that failed may have leased jobs. They go back first, so that order holds.
        if (failures > 0) await this.keeper.audit();
        if (this.upTo > this.sent && !this.draining) await this.takeOnce();
        failures = 0;
        outlet.resolved(what);
      } catch (error) {
        if (this.draining) return;
        outlet.problem(what, error);
        this.idle = false;
        await this.bell.until(() => this.draining, retryDelay(failures++));
      }
    }
  }

  private async takeOnce(): Promise<void> {
    const { setup, leases, queue, pool } = this.context;
    const { store } = this.keeper;
    const acceptsSuspect = this.suspectsWait && leases.acceptsSuspect;
    const lease = leases.ask(queue, acceptsSuspect);
    const count = Math.min(this.upTo - this.sent, setup.tuning.readBatch);
    const command = take(store, setup.consumer, { lease, count, acceptsSuspect });
    this.blocked = this.idle && !acceptsSuspect;
    let taken: Taken | undefined;
    try {
      taken = await this.connection.call(
        this.blocked ? afterWake(store, setup.consumer, setup.tuning.blockMs, command) : command,
      );
    } finally {
      this.blocked = false;
      leases.answered(queue, (taken?.count ?? 0) > 0, taken?.alone ?? false);
    }
    this.idle = !taken.more;
    this.suspectsWait = taken.suspectsWait;
    if (taken.count === 0) return;
    this.sent += taken.count;
    this.taken += taken.count;
    const { lane, now, alone } = taken;
    const entries = transferable(taken.entries);
    pool.send({ type: 'jobs', queue, lease, lane, entries, now, alone }, [entries.buffer]);
  }
}
