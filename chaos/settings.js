// The defaults' waits are shortened, so that hundreds of faults fit into minutes.
export const PREFIX = 'chaos';
export const QUEUE = 'work';
export const LEASE_MS = 1000;
export const REPLY_TIMEOUT_MS = 1000;
export const BLOCK_MS = 250;
export const CONCURRENCY = 100;
export const MAX_ATTEMPTS = 4;
export const TOPOLOGIES = ['dedicated', 'dedicated', 'compact'];
export const ACTORS = ['reader', 'pool', 'acker', 'relocator', 'promoter', 'scheduler'];

export function clientSettings(redis) {
  // Short enough that some adds fail with their outcome unknown.
  return { redis, prefix: PREFIX, logger: false, commandTimeoutMs: 2 * REPLY_TIMEOUT_MS };
}

export function workerSettings(redis, topology) {
  const queue = {
    handlers: new URL('./handlers.js', import.meta.url),
    concurrency: CONCURRENCY,
    maxAttempts: MAX_ATTEMPTS,
    backoff: { delayMs: 20, jitterMs: 10 },
  };
  const tuning = {
    replyTimeoutMs: REPLY_TIMEOUT_MS,
    blockMs: BLOCK_MS,
    promoterLockMs: LEASE_MS,
    schedulerLockMs: LEASE_MS,
    maxRestarts: 100,
    restartWindowMs: 10_000,
  };
  const queues = { [QUEUE]: queue };
  return { ...clientSettings(redis), topology, threads: 2, leaseMs: LEASE_MS, queues, tuning };
}
