// Handlers for the tests of results, events, the DLQ, `job.progress` and `job.enqueue`.
import { Ledger } from '../support/ledger-file.js';

const ledger = Ledger.of(import.meta.url);

/** Fails until the gate is open, and then returns its payload. */
export function failUntilOpen(job) {
  ledger.note('start', { id: job.id, attempt: job.attempt });
  if (!ledger.isOpen()) throw new Error('the gate is shut');
  return job.data;
}

export const echo = (job) => job.data;
export const large = (job) => 'x'.repeat(job.data);

export function refuse() {
  throw Object.assign(new Error('no such user'), { name: 'UnrecoverableError', code: 'E_USER' });
}

/** Reports each of `data.values`, and then waits at `data.gate` if there is one. */
export async function report(job) {
  for (const value of job.data.values) await job.progress(value);
  ledger.note('reported', { id: job.id });
  if (job.data.gate) await ledger.opened(job.data.gate);
  if (job.attempt <= (job.data.failures ?? 0)) throw new Error('it failed');
}

export function floodProgress({ data, progress }) {
  for (let n = 1; n <= data; n++) void progress(n);
}

export async function oversizeProgress(job) {
  await job.progress('x'.repeat(17 * 1024));
}

export const enqueue = (job) => job.enqueue(...job.data);

export function enqueueAndLeave(job) {
  for (const add of job.data) void job.enqueue(...add);
}

export function enqueueThenChange(job) {
  const data = { n: 1 };
  void job.enqueue('next', 'child', data);
  data.n = 2;
}
