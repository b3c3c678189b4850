// Runs in handler threads. Each export handles the jobs of its name.
import { setTimeout as sleep } from 'node:timers/promises';

/** Stands in for a call to a mail service. */
export async function welcome(job) {
  job.log.info('Sending a welcome');
  await sleep(300, undefined, { signal: job.signal });
  return { sentTo: job.data.to };
}

/** Keeps a core busy, which on the server's own thread would hold up every request. */
export function countPrimes(job) {
  const { below } = job.data;
  const composite = new Uint8Array(below);
  let primes = 0;
  for (let n = 2; n < below; n++) {
    if (composite[n]) continue;
    primes++;
    for (let multiple = n * n; multiple < below; multiple += n) composite[multiple] = 1;
  }
  return { primes };
}
