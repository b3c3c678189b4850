/** One job's trip to a runner: the request that it becomes, and what the response means. */
import type { QueueSetup } from '../actors/actor.js';
import { PayloadError } from '../errors.js';
import type { AbortReason } from '../handlers/protocol.js';
import { bare, failureOf, wholeDelay } from '../handlers/verdict.js';
import { parseOverrides } from '../jobs/overrides.js';
import { isRecord } from '../options/check.js';
import { describeError, type ErrorInfo } from '../wire/error-info.js';
import { assertJson } from '../wire/json.js';
import type { JobRecord } from '../wire/record.js';
import type { Request, RunnerOutcome } from '../wire/rrq.js';
import { Cause, type Outcome } from '../wire/settlement.js';
import { decodeValue } from '../wire/value.js';
import type { Protocol } from './config.js';
import type { Peer } from './peer.js';
import type { Roster } from './roster.js';

export interface Call {
  /** The pool's name for it. */
  ticket: number;
  queue: QueueSetup;
  roster: Roster;
  record: JobRecord;
  /** The job's name without a `runner#` prefix. */
  handler: string;
  keepResult: boolean;
  timeoutMs: number;
  /** It is a suspect, to be run with nothing beside it. */
  alone: boolean;
  queuedAt: number;
  /** After this its lease may have run out, and it is not sent. */
  startBy: number;
  /** Once it has been sent. */
  sent?: { peer: Peer; requestId: string; jobId: string; at: number };
  abort?: { reason: AbortReason; at: number };
}

export interface Dialect {
  protocol: Protocol;
  packed: boolean;
}

/** Neighbouring jobs mostly share their times, and `toISOString` takes a microsecond. */
function rememberingIso(): (time: number) => string {
  let last = { time: NaN, text: '' };
  return (time) => {
    if (time !== last.time) last = { time, text: new Date(time).toISOString() };
    return last.text;
  };
}

const [enqueueText, deadlineText] = [rememberingIso(), rememberingIso()];

export function versionOf(protocol: Protocol): string {
  return protocol === 'v2' ? '2' : '1';
}

/** Throws if the job's data cannot be sent. A runner would drop the connection, and every job on it. */
export function requestOf(
  call: Call,
  dialect: Dialect,
  ids: { request: string; worker: string },
  wantsResult: boolean,
): Request {
  const { record, timeoutMs } = call;
  const { id } = record;
  const { traceContext, correlationContext } = parseOverrides(record.options) ?? {};
  const data = dialect.packed
    ? {
        params: {},
        packed: record.bytes.toString('base64', record.payloadAt, record.end),
        wants_result: wantsResult,
        keeps_result: call.keepResult,
      }
    : argumentsOf(decodeValue(record.bytes, record.payloadAt, record.end), dialect.protocol);
  return {
    protocol_version: versionOf(dialect.protocol),
    request_id: ids.request,
    job_id: id,
    function_name: call.handler,
    ...data,
    context: {
      job_id: id,
      attempt: record.attempts + 1,
      enqueue_time: enqueueText(record.enqueuedAt),
      queue_name: call.queue.name,
      deadline: timeoutMs === Infinity ? null : deadlineText(Date.now() + timeoutMs),
      trace_context: traceContext ?? null,
      correlation_context: correlationContext ?? null,
      worker_id: ids.worker,
    },
  };
}

function argumentsOf(
  given: unknown,
  protocol: Protocol,
): Pick<Request, 'params' | 'args' | 'kwargs'> {
  const data = given === undefined ? {} : given;
  assertJson(data, 'data');
  if (Array.isArray(data) && protocol !== 'v2') return { args: data, kwargs: {} };
  if (!isRecord(data)) {
    const kind = data === null ? 'null' : Array.isArray(data) ? 'an array' : `a ${typeof data}`;
    const expected = protocol === 'v2' ? 'an object' : 'an object or an array';
    throw new PayloadError(
      'INVALID_PAYLOAD',
      'data',
      `a runner takes ${expected}, and this job has ${kind}`,
    );
  }
  if (protocol === 'v2') return { params: data };
  const { args = [], kwargs = {}, ...others } = data;
  const isSplit = Array.isArray(args) && isRecord(kwargs) && Object.keys(others).length === 0;
  return isSplit ? { args, kwargs } : { args: [], kwargs: data };
}

const STATUS_OF_TYPE = {
  success: 'success',
  failure: 'error',
  handler_not_found: 'error',
  cancelled: 'error',
  timeout: 'timeout',
  retry_after: 'retry',
} as const;

const CAUSE_OF_TYPE = new Map<unknown, Cause>([
  ['unrecoverable', Cause.unrecoverable],
  ['crashed', Cause.crashed],
  ['decode_failed', Cause.decodeFailed],
]);

/** A runner that says `busy` or `unfit` has not run the job. */
export type Answer = Outcome | 'success' | 'busy' | 'unfit';

export function answerOf(response: RunnerOutcome): Answer {
  const status = response.status ?? STATUS_OF_TYPE[response.outcome_type!];
  if (status === 'success') return 'success';
  const type = response.error?.type ?? response.error_type;
  const error = errorOf(response, status, type);
  const seconds = response.retry_after_seconds ?? undefined;
  if (status === 'timeout') return failureOf(Cause.timedOut, { ...error, code: 'JOB_TIMEOUT' });
  if (status === 'retry' && seconds !== undefined) {
    const ms = wholeDelay(seconds * 1000);
    return {
      ...(type === 'snooze' ? bare(Cause.snoozed) : failureOf(Cause.retryAfter, error)),
      ms,
    };
  }
  // RRQ gives these two no type, only their wording. It must match whole, since a handler's own
  // errors have no type either, and a job that was mistaken for one would be retried for ever.
  if (!type && status === 'error') {
    if (error.message === 'Unsupported protocol version') return 'unfit';
    if (/^Runner busy(: too many in-flight requests)?$/.test(error.message)) return 'busy';
  }
  if ([type, response.outcome_type].includes('handler_not_found'))
    return failureOf(Cause.handlerNotFound, error);
  if (type === 'interrupted') return bare(Cause.interrupted);
  return failureOf(CAUSE_OF_TYPE.get(type) ?? Cause.failed, error);
}

function errorOf(
  response: RunnerOutcome,
  status: string,
  type: string | null | undefined,
): ErrorInfo {
  const details = isRecord(response.error?.details) ? response.error.details : {};
  const text = (value: unknown): string | undefined =>
    typeof value === 'string' ? value : undefined;
  const message =
    response.error?.message ?? response.error_message ?? `The runner answered "${status}"`;
  const { cause, path, delayMs } = details;
  return describeError(
    Object.assign(new Error(message), {
      name: text(details.name) ?? type ?? 'RunnerError',
      code: response.error?.code ?? undefined,
      stack: text(details.stack) ?? text(details.traceback),
      path,
      delayMs,
      ...(cause !== undefined && { cause }),
    }),
  );
}
