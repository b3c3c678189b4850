import type { Errand, ErrandReply } from '../actors/messages.js';
import { PendingErrands } from '../actors/pending-errands.js';
import type { HeldJob } from '../actors/pool/held.js';
import type { AbortReason } from '../handlers/protocol.js';
import { engineError } from '../handlers/verdict.js';
import { Bell } from '../waiting.js';
import { asBuffer } from '../wire/bytes.js';
import { describeError } from '../wire/error-info.js';
import { protocolError } from '../wire/json.js';
import type { Cancel, Enqueue, MessageToRunner, Request, RunnerOutcome } from '../wire/rrq.js';
import { Cause, type Outcome } from '../wire/settlement.js';
import type { Connection } from './connection.js';
import { BUSY, CANCELLED, WRONG_VERSION, answerTo, recordOf, refusalOf } from './translation.js';
import type { Workshop } from './workshop.js';

export const PROTOCOL_VERSION = '2';

/** With the connection gone, no runtime is left to time a handler out. */
const ORPHAN_GRACE_MS = 1000;
const FAREWELL_MS = 1000;
const REASONS: AbortReason[] = ['timeout', 'lost', 'shutdown'];

type Enqueued = Extract<MessageToRunner, { type: 'enqueued' }>['payload'];
type Ids = Pick<Request, 'request_id' | 'job_id'>;

interface Running {
  job: HeldJob;
  jobId: string;
  cancelled: boolean;
}

/** Serves one connection: runs its requests, and passes on what their handlers ask. */
export class Service {
  private readonly running = new Map<string, Running>();
  private readonly adds = new PendingErrands();
  private readonly bell = new Bell();
  private drained = false;
  private lost = false;

  /** `onListener` is called for a result that is wanted but not kept. */
  constructor(
    private readonly connection: Connection,
    private readonly workshop: Workshop,
    private readonly onListener: () => void,
  ) {
    connection.onMessage = (message) => this.receive(message);
    void connection.closed.then(() => this.abandon());
  }

  /** Asks the runtime to send no more. */
  drain(): void {
    this.connection.send({ type: 'drain', payload: {} });
  }

  /** Leaves once the runtime has every answer. A request that crossed `drain` is answered meanwhile. */
  async leave(): Promise<void> {
    await this.bell.until(() => this.drained || this.lost, FAREWELL_MS);
    await this.connection.end(FAREWELL_MS);
  }

  private receive(message: MessageToRunner): void {
    switch (message.type) {
      case 'request':
        return this.run(message.payload);
      case 'cancel':
        return this.cancel(message.payload);
      case 'enqueued':
        return this.adds.answer(replyOf(message.payload));
      case 'ping':
        return this.connection.send({ type: 'pong', payload: message.payload });
      case 'drained':
        this.drained = true;
        return this.bell.ring();
      case 'pong':
      case 'welcome':
      case 'refused':
        return;
    }
  }

  private run(request: Request): void {
    const { request_id, job_id, wants_result, keeps_result } = request;
    const ids = { request_id, job_id };
    if (this.running.has(request_id)) throw protocolError('it sent two requests with one id');
    if (request.protocol_version !== PROTOCOL_VERSION) return this.respond(ids, WRONG_VERSION);
    if (!this.workshop.hasRoom) return this.respond(ids, BUSY);
    const packed = typeof request.packed === 'string';
    const keepResult = keeps_result ?? wants_result ?? true;
    if (wants_result && !keepResult) this.onListener();
    try {
      const job = this.workshop.accept({
        queue: request.context.queue_name,
        record: recordOf(request),
        keepResult,
        finish: (outcome) => this.finish(ids, outcome, packed),
        runErrand: (errand, answer) => this.runErrand(request_id, errand, answer),
      });
      this.running.set(request_id, { job, jobId: job_id, cancelled: false });
    } catch (error) {
      this.respond(ids, refusalOf(error));
    }
  }

  private finish(ids: Ids, outcome: Outcome, packed: boolean): void {
    const { cancelled } = this.running.get(ids.request_id)!;
    this.running.delete(ids.request_id);
    try {
      const stopped = cancelled && outcome.cause !== Cause.completed;
      this.respond(ids, stopped ? CANCELLED : answerTo(outcome, packed));
    } catch (error) {
      this.respond(ids, refusalOf(error));
    }
  }

  private respond(ids: Ids, answer: RunnerOutcome): void {
    this.connection.send({ type: 'response', payload: { ...answer, ...ids } });
  }

  private cancel({ request_id, job_id, hard_kill, reason }: Cancel): void {
    const chosen = request_id
      ? [this.running.get(request_id) ?? []].flat()
      : [...this.running.values()].filter(({ jobId }) => jobId === job_id);
    for (const running of chosen) {
      running.cancelled = true;
      this.workshop.abort(running.job, REASONS.find((known) => known === reason) ?? 'cancelled');
      if (hard_kill) this.workshop.killAfter(running.job, 0);
    }
  }

  private runErrand(
    request_id: string,
    errand: Errand,
    answer: (reply: ErrandReply) => void,
  ): void {
    if (errand.type === 'progress') {
      const payload = { request_id, packed: asBuffer(errand.report.value).toString('base64') };
      return this.connection.send({ type: 'progress', payload }, () =>
        answer({ type: 'reply', id: 0 }),
      );
    }
    const { queue, job, options } = errand;
    const payload: Enqueue = {
      request_id: String(this.adds.add(answer)),
      queue,
      name: job.name,
      packed: asBuffer(job.payload).toString('base64'),
      options: JSON.parse(options ?? 'null') as Enqueue['options'],
    };
    this.connection.send({ type: 'enqueue', payload });
    if (this.lost) this.failAdds();
  }

  private abandon(): void {
    this.lost = true;
    this.bell.ring();
    for (const { job } of this.running.values()) {
      this.workshop.abort(job, 'disconnected');
      this.workshop.killAfter(job, ORPHAN_GRACE_MS);
    }
    this.failAdds();
  }

  private failAdds(): void {
    this.adds.failAll(
      'The connection to the runtime was lost. The job may still have been added',
      'JOB_INTERRUPTED',
    );
  }
}

function replyOf({ request_id, job_id, created, error }: Enqueued): ErrandReply {
  const id = Number(request_id);
  if (!error) return { type: 'reply', id, value: { id: job_id, created } };
  const refusal = engineError('PROTOCOL_ERROR', error.message ?? 'The runtime did not add the job');
  return {
    type: 'reply',
    id,
    error: describeError(Object.assign(refusal, error.code && { code: error.code })),
  };
}
