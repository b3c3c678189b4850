// The demo's handlers. Each export handles the jobs of its name, in a handler thread.
import { createReadStream, createWriteStream } from 'node:fs';
import { readFile, rm, stat, writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { threadId } from 'node:worker_threads';
import { createGzip } from 'node:zlib';
import { UnrecoverableError } from 'troupemq';

/** CPU-bound: it blocks its own thread, and never the application's. */
export function countPrimes({ data: { from, to } }) {
  let primes = 0;
  for (let number = from; number < to; number++) if (isPrime(number)) primes++;
  return { primes, threadId };
}

function isPrime(number) {
  if (number % 2 === 0) return number === 2;
  for (let divisor = 3; divisor * divisor <= number; divisor += 2) {
    if (number % divisor === 0) return false;
  }
  return number > 1;
}

/** I/O-bound: one thread runs many of these at once. */
export async function compress({ data: { source, target }, signal }) {
  await pipeline(createReadStream(source), createGzip(), createWriteStream(target), { signal });
  return { before: (await stat(source)).size, after: (await stat(target)).size };
}

/** Throws while somebody else holds the lock, and so is retried. */
export async function publish({ data: { path, text } }) {
  await writeFile(`${path}.lock`, '', { flag: 'wx' });
  try {
    await writeFile(path, text);
  } finally {
    await rm(`${path}.lock`);
  }
}

export function remind({ enqueuedAt }) {
  return { waitedMs: Date.now() - enqueuedAt.getTime() };
}

/** No retry would mend a broken file, so the job goes straight to the dead-letter queue. */
export async function importOrders({ data: { path } }) {
  const text = await readFile(path, 'utf8');
  try {
    return JSON.parse(text).length;
  } catch (cause) {
    throw new UnrecoverableError(`${path} is not valid JSON`, { cause });
  }
}
