// The stock handlers, loaded as `ledger.handlers`. Each notes `start`, and `end` if it returns.
import { Ledger } from './ledger-file.js';

const ledger = Ledger.of(import.meta.url);

function note(type, { id, name, queue, attempt, data }) {
  ledger.note(type, { id, name, queue, attempt, n: data?.n });
}

function noted(work) {
  return async (job) => {
    note('start', job);
    const result = await work(job, job.data ?? {});
    note('end', job);
    return result;
  };
}

/** Returns its payload. */
export const echo = noted((job) => job.data);

/** Waits at `data.gate`. If its signal aborts it notes `abort` and throws. */
export const wait = noted((job, { gate }) => {
  const { id, attempt, signal } = job;
  signal.onabort = () => ledger.note('abort', { id, attempt, code: signal.reason.code });
  return ledger.opened(gate, signal);
});

/** Waits at `data.gate`, whatever its signal says. */
export const ignoreSignal = noted((_job, { gate }) => ledger.opened(gate));

/** Blocks its thread until `data.gate` opens. */
export const block = noted((_job, { gate }) => ledger.blockUntil(gate));

/** Fails its first `data.times` attempts, or all of them, and then returns its payload. */
export const fail = noted((job, { times = Infinity }) => {
  if (job.attempt <= times) throw new Error(`attempt ${job.attempt} failed`);
  return job.data;
});

export const exitThread = noted(() => process.exit(3));

export const killProcess = noted(() => {
  process.kill(process.pid, 'SIGKILL');
  return new Promise(() => {});
});

/** Notes nothing, for tests of volume. */
export function nothing() {}
