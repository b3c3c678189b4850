import { Deque } from '../deque.js';
import { QueueFullError, ReplicaError, TroupeError } from '../errors.js';
import { tooLate } from '../jobs/prepare.js';
import { MIB } from '../limits.js';
import { JobPacker, Refusal, type NewJob } from '../wire/new-jobs.js';
import type { Connection } from './connection.js';
import { readClock } from './inspect.js';
import { Caller, type QueueStore } from './queue-store.js';
import { isUnavailable, unavailable } from './redis-errors.js';
import { registerQueue } from './registry.js';
import { replicated } from './replicas.js';

const BATCH_JOBS = 500;
const BATCH_BYTES = MIB;
const MIN_TEAM = 16;
const NEAR_MS_PER_JOB = 0.015;
/** What may pile up while Redis is unavailable, counting a little for each job's own bookkeeping. */
const MAX_BUFFERED_BYTES = 64 * MIB;
const JOB_OVERHEAD_BYTES = 512;
const REGISTER_EVERY_MS = 60_000;
const REGISTER_RETRY_MS = 10_000;

export interface Added {
  /** When `created` is false, the id of the job that stands for this one. */
  id: string;
  created: boolean;
}

interface Call {
  jobs: NewJob[];
  bytes: number;
  /** Jobs already packed. */
  sent: number;
  /** Jobs not yet packed that count against `maxBacklog`. */
  limited: number;
  results: Added[];
  error: TroupeError | undefined;
  /** How many replicas confirmed a batch of its jobs, if too few did. */
  replicas: number | undefined;
  resolve(results: Added[]): void;
  reject(error: unknown): void;
}

interface Slot {
  call: Call;
  job: NewJob;
  added: Added;
}

type Exception = [index: number, cause: number, id: Buffer];

const packer = new JobPacker();

/** Adds jobs to one queue, in order. Calls made while a batch is in flight form the next batch. */
export class Producer {
  /** Settles when no add is left to send. */
  flushing: Promise<void> | undefined;
  private readonly caller = new Caller();
  private readonly calls = new Deque<Call>();
  /** Calls of several jobs with a `runAt`, which only Redis's clock can show to be too late. */
  private readonly unvetted: Call[] = [];
  private bufferedBytes = 0;
  private registerAt = 0;
  /** Whether the last batch's time went on its jobs more than on the round trip. */
  private isNear = false;
  private readonly connection: Connection;

  constructor(
    shared: Connection,
    private readonly store: QueueStore,
    private readonly timeoutMs: number,
  ) {
    // WAIT holds up everything behind it on its connection.
    this.connection = shared.endpoint.waitForReplicas ? shared.branch('producer') : shared;
  }

  add(jobs: NewJob[]): Promise<Added[]> {
    if (jobs.length === 0) return Promise.resolve([]);
    if (this.connection.down && this.bufferedBytes > MAX_BUFFERED_BYTES) {
      const cause = `${MAX_BUFFERED_BYTES / MIB} MiB of jobs already wait for it, so this one was not added`;
      return Promise.reject(unavailable(this.connection.address, cause));
    }
    let bytes = 0;
    let limited = 0;
    for (const job of jobs) {
      bytes += job.payload.length + JOB_OVERHEAD_BYTES;
      if (job.terms?.maxBacklog !== undefined) limited++;
    }
    this.bufferedBytes += bytes;
    return new Promise((resolve, reject) => {
      const call: Call = {
        jobs,
        bytes,
        sent: 0,
        limited,
        results: [],
        error: undefined,
        replicas: undefined,
        resolve,
        reject,
      };
      this.calls.push(call);
      if (jobs.length > 1 && jobs.some((job) => job.terms?.runAt)) this.unvetted.push(call);
      this.flushing ??= this.flush();
    });
  }

  /** Waits for the adds that were already made. */
  async close(): Promise<void> {
    await this.flushing;
    await this.store.retire(this.connection, [this.caller]);
  }

  private async flush(): Promise<void> {
    do {
      // Many callers on a near Redis go in two teams, so that one prepares while Redis serves the other.
      const teamIsReady = this.isNear && this.calls.length >= MIN_TEAM;
      // Lets the callers of this turn, and those that the last reply resumed, join the batch.
      if (!teamIsReady) await new Promise((resume) => process.nextTick(resume));
      while (this.unvetted.length > 0) await this.vet(this.unvetted.splice(0));
      const split = this.isNear && !teamIsReady && this.calls.length >= 2 * MIN_TEAM;
      const batch = this.pack(split ? this.calls.length / 2 : Infinity);
      const sentAt = performance.now();
      try {
        if (batch.length > 0) {
          this.record(batch, await this.send(batch));
          this.isNear = performance.now() - sentAt < NEAR_MS_PER_JOB * batch.length;
          if (performance.now() >= this.registerAt) await this.register();
        }
      } catch (error) {
        // Redis has been away for the whole timeout, so the calls behind need not wait for it too.
        const failed = isUnavailable(error) ? this.calls : batch.map((slot) => slot.call);
        for (const call of failed) call.error = error as TroupeError;
      }
      while (this.calls.first && isOver(this.calls.first)) this.settle(this.calls.shift()!);
    } while (this.calls.length > 0);
    this.flushing = undefined;
  }

  /** Refuses a call whole, where the script would refuse one job and add the others. */
  private async vet(calls: Call[]): Promise<void> {
    try {
      const now = await this.connection.persist(readClock, this.timeoutMs);
      for (const call of calls) {
        const index = call.jobs.findIndex(
          ({ terms }) => terms && terms.runAt > now + terms.delayMs,
        );
        const terms = call.jobs[index]?.terms;
        if (terms) call.error = tooLate(`jobs[${index}].options.runAt`, terms.runAt, terms.delayMs);
      }
    } catch (error) {
      for (const call of isUnavailable(error) ? this.calls : calls)
        call.error = error as TroupeError;
    }
  }

  private pack(maxCalls: number): Slot[] {
    const batch: Slot[] = [];
    let callIndex = 0;
    for (const call of this.calls) {
      while (call.sent < call.jobs.length && !call.error) {
        if (batch.length >= BATCH_JOBS || packer.size >= BATCH_BYTES) return batch;
        const job = call.jobs[call.sent++]!;
        packer.add(job, callIndex, call.limited);
        if (job.terms?.maxBacklog !== undefined) call.limited--;
        batch.push({ call, job, added: { id: job.id, created: true } });
      }
      if (++callIndex >= maxCalls) break;
    }
    return batch;
  }

  private async send(batch: Slot[]): Promise<Exception[]> {
    const { connection, store, timeoutMs } = this;
    const command = store.script('add', [], (reply: Exception[]) => reply, this.caller, [
      packer.take(),
    ]);
    const wait = connection.endpoint.waitForReplicas;
    // A long bulk that has already gone unconfirmed does not wait again for each of its batches.
    if (!wait || batch.every(({ call }) => call.replicas !== undefined)) {
      return connection.persist(command, timeoutMs);
    }
    const confirmed = replicated(command, store.base, wait);
    const [exceptions, replicas] = await connection.persist(confirmed, timeoutMs);
    if (replicas < wait.count) for (const { call } of batch) call.replicas ??= replicas;
    return exceptions;
  }

  /** The list of queues may be on another node of a Cluster, and no add fails for its sake. */
  private async register(): Promise<void> {
    const afterMs = await this.connection.call(registerQueue(this.store)).then(
      () => REGISTER_EVERY_MS,
      () => REGISTER_RETRY_MS,
    );
    this.registerAt = performance.now() + afterMs;
  }

  private record(batch: Slot[], exceptions: Exception[]): void {
    for (const [index, cause, id] of exceptions) {
      const slot = batch[index]!;
      const terms = slot.job.terms!;
      slot.added = { id: id.toString(), created: false };
      if (cause === Refusal.tooLate) {
        slot.call.error ??= tooLate('options.runAt', terms.runAt, terms.delayMs);
      } else if (cause === Refusal.full) {
        slot.call.error ??= new QueueFullError(
          `The queue ${JSON.stringify(this.store.queue)} would pass its maxBacklog of ` +
            `${terms.maxBacklog} waiting jobs. Add it later, or with force: true`,
        );
      }
    }
    for (const { call, added } of batch) call.results.push(added);
  }

  private settle(call: Call): void {
    this.bufferedBytes -= call.bytes;
    const { error, results, jobs, replicas } = call;
    if (!error && replicas !== undefined) {
      const wait = this.connection.endpoint.waitForReplicas!;
      return call.reject(new ReplicaError(results, replicas, wait));
    }
    if (!error) return call.resolve(results);
    const created = results.filter((result) => result.created).length;
    let message = error.message.replace(/\.?$/, '.');
    if (created > 0) message += ` ${created} of the ${jobs.length} jobs were added.`;
    if (isUnavailable(error) && call.sent > results.length) {
      message += ' Redis may have received this add; give jobs an id to repeat them safely.';
    }
    // One error from Redis may fail many calls, each with a message of its own.
    const own = error.name === 'TroupeError' ? new TroupeError(error.code, message) : error;
    call.reject(Object.assign(own, { message }));
  }
}

function isOver(call: Call): boolean {
  return call.error !== undefined || call.results.length === call.jobs.length;
}
