// Not a queue: makes up requests, and sends them straight to a runner.
import { payload } from '../payload.js';
import { exchange, requestOf } from '../python/exchange.js';

export async function work({ runner, warmUp, jobs }) {
  const pace = { count: warmUp + jobs, inFlight: runner.maxInFlight };
  await exchange(runner.address, pace, (n) => requestOf(String(n), 'job', payload(n)));
}

export async function connect() {
  return { queues: [], close() {} };
}
