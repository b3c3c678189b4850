import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { RedisTarget } from './target.js';

export type Client = Redis | Cluster;

/**
 * ioredis is told never to reconnect, queue or resend. A client lives for one connection and
 * `Connection` replaces it, so no command is ever repeated behind its caller's back.
 */
const FIXED: RedisOptions = {
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: () => null,
  sentinelReconnectStrategy: () => null,
  reconnectOnError: null,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  enableAutoPipelining: false,
  // The ready check needs INFO, which a user may be denied. LOADING is retried like any outage.
  enableReadyCheck: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  disconnectTimeout: 0,
  stringNumbers: false,
  // One shape of reply on every server, and no HELLO for a proxy to reject.
  protocol: 2,
  replyMapping: 'legacy',
};

export function createClient(target: RedisTarget, name: string): Client {
  const options = { connectionName: `troupe-${name}`, ...target.options, ...FIXED };
  if (target.kind === 'single') {
    // Without the detector, a primary that was demoted keeps its clients until it refuses a write.
    const sentinel = options.sentinels && { failoverDetector: true, sentinelCommandTimeout: 1000 };
    return new Redis({ ...sentinel, ...options, enableOfflineQueue: false });
  }
  return new Cluster(target.nodes, {
    lazyConnect: true,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    clusterRetryStrategy: null,
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    redisOptions: options,
  });
}

/** Connects, and rejects with the real cause where ioredis would only say that it closed. */
export async function connectClient(client: Client): Promise<void> {
  let cause: Error | undefined;
  client.on('error', (error: Error) => (cause ??= error));
  try {
    await client.connect();
  } catch (error) {
    throw cause ?? error;
  }
  // A failed SELECT is only an event, after which ioredis would carry on in database 0.
  if (cause?.name === 'ReplyError') throw cause;
}
