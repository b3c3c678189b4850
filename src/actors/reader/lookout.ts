import { Connection, retryDelay } from '../../store/connection.js';
import { QueueStore } from '../../store/queue-store.js';
import { awaitAnyWake, passWakeOn, ring } from '../../store/take.js';
import { Bell } from '../../waiting.js';
import type { Setup } from '../actor.js';

/** Up to this many queues each block on a connection of their own, which saves a round trip. */
const MAX_OWN_CONNECTIONS = 8;

/** Waits on one connection for all the idle queues of a process that has many. */
export class Lookout {
  private readonly connection: Connection;
  /** The keys of the prefix, where this process's bell is. */
  private readonly home: QueueStore;
  private readonly sleepers = new Map<QueueStore, () => void>();
  /** The queues that the block in flight covers, until it has been told to end. */
  private watched: Set<QueueStore> | undefined;
  private readonly bell = new Bell();

  private constructor(
    private readonly setup: Setup,
    /** For takes and for ringing, neither of which blocks. */
    readonly shared: Connection,
  ) {
    this.connection = new Connection(setup.endpoint, 'lookout');
    this.home = QueueStore.of(setup.prefix, '');
    void this.run();
  }

  /** A Cluster cannot block on the keys of several queues at once. */
  static ifNeeded(setup: Setup): Lookout | undefined {
    const many = setup.queues.filter(({ consumed }) => consumed).length > MAX_OWN_CONNECTIONS;
    if (!many || setup.endpoint.target.kind === 'cluster') return undefined;
    return new Lookout(setup, new Connection(setup.endpoint, 'intake'));
  }

  /** Resolves when the queue may have work, when it is woken, or after `ms`. */
  wait(store: QueueStore, ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.wake(store), ms);
      this.sleepers.set(store, () => {
        clearTimeout(timer);
        resolve();
      });
      this.bell.ring();
      if (!this.watched || this.watched.has(store)) return;
      this.watched = undefined;
      // If this fails, the block still ends by itself.
      this.shared.call(ring(this.home, this.setup.consumer)).catch(() => undefined);
    });
  }

  wake(store: QueueStore): void {
    this.sleepers.get(store)?.();
    this.sleepers.delete(store);
  }

  /** Leaves the wake-up for whoever waits next, in this process or another. */
  passOn(store: QueueStore): void {
    // If this fails, every wait still ends by itself.
    this.shared.call(passWakeOn(store)).catch(() => undefined);
  }

  close(): void {
    this.connection.close();
    this.shared.close();
    this.bell.ring();
    for (const store of this.sleepers.keys()) this.wake(store);
  }

  private async run(): Promise<void> {
    const { connection, setup } = this;
    for (let failures = 0; !connection.closed;) {
      if (this.sleepers.size === 0) {
        await this.bell.wait();
        continue;
      }
      const stores = [...this.sleepers.keys()];
      this.watched = new Set(stores);
      try {
        const woken = await connection.call(
          awaitAnyWake(stores, this.home, setup.consumer, setup.tuning.blockMs),
        );
        this.watched = undefined;
        // A queue can stop waiting while the block still covers it.
        if (woken && this.sleepers.has(woken)) this.wake(woken);
        else if (woken) this.passOn(woken);
        failures = 0;
      } catch {
        // Each queue still looks for itself when its wait is up, and reports the trouble then.
        this.watched = undefined;
        await connection.pause(retryDelay(failures++));
      }
    }
  }
}
