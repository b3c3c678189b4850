import type { QueueSetup } from '../actors/actor.js';
import { TroupeError } from '../errors.js';
import { toThreadTime } from '../steady-clock.js';
import { ByteReader } from '../wire/bytes.js';
import { describeError } from '../wire/error-info.js';
import { JobRecord } from '../wire/record.js';
import { Cause, type Outcome } from '../wire/settlement.js';
import { decodeValue } from '../wire/value.js';
import { Attempt } from './attempt.js';
import type { Board } from './board.js';
import type { HandlerTable } from './load.js';
import type { Ownership } from './ownership.js';
import type { Reporter } from './reporter.js';
import { RunningJob } from './running-job.js';
import type { Services } from './services.js';
import { bare, failure, handlerNotFound, outcomeOfThrow } from './verdict.js';

/** Starting jobs gives way this often, so that the I/O of those already running goes on. */
const SLICE_MS = 4;

const settled = Promise.resolve();

/** The jobs of one `run` message. */
interface Run {
  queue: QueueSetup;
  table: HandlerTable;
  jobs: ByteReader;
  /** How many more may run at once. */
  room: number;
  queued: boolean;
  /** After this, as when the process has been frozen, another may already have run them. */
  startBy: number;
}

export interface LoopParts {
  board: Board;
  ownership: Ownership;
  reporter: Reporter;
  services: Services;
  queues: QueueSetup[];
  tables: HandlerTable[];
}

/** Starts the jobs that the pool places on this thread, and reports each as it ends. */
export class JobLoop {
  private readonly running = new Map<number, { attempt: Attempt; run: Run }>();
  /** Those with a job to start and room for it. */
  private readonly runs: Run[] = [];
  private scheduled = false;
  private sliceStart = 0;

  constructor(private readonly parts: LoopParts) {}

  add(index: number, name: string, width: number, until: number, jobs: Buffer): void {
    const known = this.parts.queues[index]!;
    const queue = known.name === name ? known : { ...known, name };
    const table = this.parts.tables[index]!;
    const startBy = toThreadTime(until);
    this.runs.push({
      queue,
      table,
      jobs: new ByteReader(jobs),
      room: width,
      queued: true,
      startBy,
    });
    if (!this.scheduled) this.newSlice();
  }

  abort(ticket: number, reason: Error, verdict: Outcome): void {
    const attempt = this.running.get(ticket)?.attempt;
    if (!attempt) return;
    // The signal's listeners are the job's code.
    this.parts.ownership.enter(ticket);
    attempt.abort(reason, verdict);
    this.parts.ownership.enter(0);
  }

  /**
   * Fails the job that let an error escape, if it is still running. After an uncaught exception
   * its promise may never settle, so the job ends `atOnce`; otherwise when its handler does.
   */
  blame(ticket: number, error: unknown, atOnce: boolean): boolean {
    const running = this.running.get(ticket);
    if (!running) return false;
    const reason = strayError(error, 'The job');
    // If the handler now hangs until its timeout, this is all that tells why.
    const fields = { ...running.attempt.logFields, error: describeError(error) };
    this.parts.services.outlet.log('warn', fields, 'A job left an error unhandled');
    this.abort(ticket, reason, outcomeOfThrow(error));
    if (atOnce) this.end(running.attempt, running.run, running.attempt.verdict!);
    return true;
  }

  private readonly newSlice = (): void => {
    this.sliceStart = performance.now();
    this.pump();
  };

  private readonly pump = (): void => {
    this.scheduled = true;
    for (let run = this.runs[0]; run; run = this.runs[0]) {
      const now = performance.now();
      if (now - this.sliceStart > SLICE_MS) return void setImmediate(this.newSlice);
      const pending = this.startNext(run, now);
      if (run.room === 0 || run.jobs.done) this.runs.shift()!.queued = false;
      // A job that has already resolved is reported before the next one can block the thread.
      if (pending) return void settled.then(this.pump);
    }
    this.scheduled = false;
  };

  /** Returns whether the job it started is still running. */
  private startNext(run: Run, now: number): boolean {
    const { board, services, ownership } = this.parts;
    const { jobs } = run;
    const ticket = jobs.u32();
    const keepResult = jobs.u8() === 1;
    const start = jobs.span(4);
    if (!board.start(ticket)) return false;
    if (now > run.startBy) {
      this.parts.reporter.report(ticket, bare(Cause.returned));
      return false;
    }
    const record = new JobRecord(jobs.source, start, jobs.at);
    const attempt = new Attempt(ticket, record, run.queue, keepResult, now, services);
    this.running.set(ticket, { attempt, run });
    run.room--;

    ownership.enter(ticket);
    const result = this.invoke(attempt, run.table);
    ownership.enter(0);
    if (!(result instanceof Promise)) {
      this.end(attempt, run, result);
      return false;
    }
    result.then(
      (value) => this.end(attempt, run, this.completion(attempt, value)),
      (error: unknown) => this.end(attempt, run, outcomeOfThrow(error)),
    );
    return true;
  }

  private invoke(attempt: Attempt, table: HandlerTable): Outcome | Promise<unknown> {
    const { record, queue } = attempt;
    const { name } = record;
    const handler = table.named.get(name) ?? table.fallback;
    if (!handler) return failure(Cause.handlerNotFound, handlerNotFound(queue.name, name));
    let data: unknown;
    try {
      data = decodeValue(record.bytes, record.payloadAt, record.end);
    } catch (error) {
      return failure(Cause.decodeFailed, error);
    }
    try {
      const result = handler(new RunningJob(record, name, queue.name, data, attempt) as never);
      const isAsync = typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
      return isAsync ? Promise.resolve(result) : attempt.completion(result);
    } catch (error) {
      return outcomeOfThrow(error);
    }
  }

  /** Encoding a result runs its getters and `toJSON`, which are the job's code too. */
  private completion(attempt: Attempt, value: unknown): Outcome {
    this.parts.ownership.enter(attempt.ticket);
    const outcome = attempt.completion(value);
    this.parts.ownership.enter(0);
    return outcome;
  }

  private end(attempt: Attempt, run: Run, outcome: Outcome): void {
    if (attempt.hasErrands) {
      // The further turn lets an ignored rejection of the last errand be blamed on the job.
      void attempt.errandsDone().then(() => setImmediate(() => this.end(attempt, run, outcome)));
      return;
    }
    if (attempt.ended) return;
    attempt.ended = true;
    this.running.delete(attempt.ticket);
    const final = attempt.verdict ?? outcome;
    final.durationUs = Math.round((performance.now() - attempt.startedAt) * 1000);
    this.parts.reporter.report(attempt.ticket, final);

    run.room++;
    if (run.queued || run.jobs.done) return;
    run.queued = true;
    this.runs.push(run);
    if (!this.scheduled) this.pump();
  }
}

export function strayError(error: unknown, whose: string): TroupeError {
  const message = `${whose} left an error unhandled: ${describeError(error).message}`;
  return new TroupeError('STRAY_ERROR', message, { cause: error });
}
