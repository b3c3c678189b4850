import { isIP } from 'node:net';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { ioredis } from './ioredis.js';
import type { RedisTarget } from './target.js';

export type Client = Redis | Cluster;

/**
 * ioredis is told never to reconnect or resend. A client lives for one connection and `Connection`
 * replaces it, so no command is ever repeated behind its caller's back.
 */
const FIXED = {
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: () => null,
  // Only for the connections that listen for a failover, which carry no command of ours.
  sentinelReconnectStrategy: () => 1000,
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
} satisfies RedisOptions;

/**
 * Follows MOVED and nothing else. After TRYAGAIN ioredis would resend on a timer of its own, and
 * after ASK it sends a command whose rejection nobody handles.
 */
function onlyRouting(cluster: Cluster): Cluster {
  const handleError = cluster.handleError.bind(cluster);
  cluster.handleError = (error, ttl, handlers): void => {
    if (error.message.startsWith('MOVED ')) handleError(error, ttl, handlers);
    else (handlers as { defaults(): void }).defaults();
  };
  return cluster;
}

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}

export function createClient(target: RedisTarget, name: string): Client {
  const { Cluster, Redis } = ioredis();
  const options = { connectionName: `troupe-${name}`, ...target.options, ...FIXED };
  if (target.kind === 'single') {
    const particular = options.sentinels ? throughSentinels(options) : direct(options);
    return new Redis({ ...particular, enableOfflineQueue: false });
  }
  const cluster = new Cluster(target.nodes, {
    lazyConnect: true,
    // A node is connected by its first command. Without this, a second would be rejected meanwhile.
    enableOfflineQueue: true,
    enableReadyCheck: false,
    clusterRetryStrategy: null,
    // A certificate is checked against the name, which ioredis would replace with its address.
    dnsLookup: (host, done) => done(null, host),
    redisOptions: options,
  });
  return onlyRouting(cluster);
}

/** Node names the server in a TLS handshake only if asked, and hosted services route by that. */
function direct(options: RedisOptions): RedisOptions {
  const { tls, host } = options;
  if (!tls || !host || isIP(host)) return options;
  return { ...options, tls: { servername: host, ...(typeof tls === 'object' && tls) } };
}

function throughSentinels(options: RedisOptions): RedisOptions {
  const all = options.sentinels!;
  // A new client would otherwise spend its time on the same silent sentinels as the last.
  const first = Math.floor(Math.random() * all.length);
  return {
    // Without the detector, a primary that was demoted keeps its clients until it refuses a write.
    failoverDetector: true,
    sentinelCommandTimeout: 1000,
    // Without this, ioredis ignores `tls` and sends the password in the clear.
    enableTLSForSentinelMode: Boolean(options.tls),
    ...options,
    sentinels: [...all.slice(first), ...all.slice(0, first)],
  };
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

/** Whether the client outlives the trouble of one command: a Cluster replaces its own nodes. */
export function healsItself(client: Client): boolean {
  return isCluster(client) && client.status === 'ready';
}

/** As a Cluster's table of slots writes it. */
export function addressOf({ options }: Redis): string {
  return `${options.host}:${options.port}`;
}

/** Runs commands that must share one socket, on the server that has `key`. */
export async function onNodeOf<T>(
  client: Client,
  key: string,
  send: (node: Redis) => Promise<T>,
): Promise<T> {
  if (!isCluster(client)) return send(client);
  const address = client.slots[new (ioredis().Command)('get', [key]).getSlot()]?.[0];
  const node = client.nodes('master').find((primary) => addressOf(primary) === address);
  try {
    if (!node) throw new Error('no node that serves the slot is connected');
    return await send(node);
  } catch (error) {
    // This went past the routing, which has therefore not learnt that the slot has moved.
    client.refreshSlotsCache();
    throw error;
  }
}

/** Sends the commands of `send` in one write, which wakes Redis once. A Cluster's go one by one. */
export function together<T>(client: Client, send: () => T): T {
  const stream = isCluster(client) ? undefined : client.stream;
  stream?.cork();
  try {
    return send();
  } finally {
    stream?.uncork();
  }
}

/** Resolves once every socket that the client has open has answered. */
export function probe(client: Client): Promise<unknown> {
  const nodes = isCluster(client) ? client.nodes() : [client];
  return Promise.all(nodes.filter(({ status }) => status === 'ready').map((node) => node.time()));
}

/** Any one server. A Cluster passes each published message to all of its nodes. */
export function anyNode(client: Client): Redis {
  if (!isCluster(client)) return client;
  const nodes = client.nodes('master');
  const node = nodes[Math.floor(Math.random() * nodes.length)];
  if (node) return node;
  client.disconnect();
  throw new Error('no node is connected');
}
