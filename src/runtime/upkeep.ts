import type { Setup } from '../actors/actor.js';
import type { Session } from '../client/session.js';
import { QueueStore } from '../store/queue-store.js';
import { isUnavailable } from '../store/redis-errors.js';
import { upkeep, type Findings } from '../store/upkeep.js';

/** Leaves Redis to others between the steps of a repair. */
const STEP_PAUSE_MS = 5;

interface Watched {
  store: QueueStore;
  epoch?: string;
  busy?: boolean;
}

/**
 * Watches the runtime's queues for what others do to their keys. A worker whose group vanished with
 * Redis's data would otherwise look healthy and never be given a job again.
 */
export class Upkeep {
  private readonly queues: Watched[];

  constructor(
    private readonly session: Session,
    private readonly setup: Setup,
    /** Writes a queue's group, limits and schedules again. */
    private readonly restore: (queue: string) => Promise<void>,
  ) {
    this.queues = setup.queues.map(({ name, group }) => ({
      store: QueueStore.of(setup.prefix, name, group),
    }));
  }

  /** Call it before the queues' settings are written, so that no loss of them can be missed. */
  async start(): Promise<void> {
    const firstLooks = this.queues.map(async (queue) => {
      const findings = await this.session.run(upkeep(queue.store));
      this.report(queue, findings);
      queue.epoch = findings.epoch;
    });
    await Promise.all(firstLooks);
    const timer = setInterval(() => {
      for (const queue of this.queues) if (!queue.busy) void this.look(queue);
    }, this.setup.tuning.upkeepMs).unref();
    this.session.onClose(() => clearInterval(timer));
  }

  private async look(queue: Watched): Promise<void> {
    const { connection, log } = this.session;
    const fields = { queue: queue.store.queue };
    queue.busy = true;
    try {
      while (!connection.closed) {
        const findings = await connection.call(upkeep(queue.store));
        this.report(queue, findings);
        if (findings.epoch !== queue.epoch) {
          await this.restore(queue.store.queue);
          queue.epoch = findings.epoch;
          log.warn(fields, "Redis has lost the queue's data. Its configuration was written again");
        }
        if (!findings.again) break;
        await connection.pause(STEP_PAUSE_MS);
      }
    } catch (err) {
      // The actors report an outage, and the next look tries again.
      if (!connection.closed && !isUnavailable(err)) log.debug({ ...fields, err }, 'Upkeep failed');
    }
    queue.busy = false;
  }

  private report({ store }: Watched, { deleted, setAside }: Findings): void {
    const { log } = this.session;
    const { queue } = store;
    if (deleted > 0) {
      log.warn({ queue, jobs: deleted }, 'Something else deleted jobs. Their ids are in the DLQ');
    }
    if (setAside) {
      log.warn({ queue, key: setAside }, "Something else overwrote a queue's key. It was renamed");
    }
  }
}
