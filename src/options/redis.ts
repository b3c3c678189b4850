import type { RedisOptions } from 'ioredis';
import { ConfigError } from '../errors.js';
import type { RedisTarget } from '../store/target.js';
import { childPath, isRecord, nearest } from './check.js';

/** A URL, ioredis options (Sentinel's too), a Cluster's nodes, or a private local server. */
export type RedisSetting =
  | 'embedded'
  | (string & {})
  | URL
  | (RedisOptions & { url?: string })
  | (RedisOptions & { cluster: string[] });

/** The ioredis options that matter here. Those about retries and queueing are accepted and unused. */
const OPTIONS =
  `url cluster host port path family db username password tls connectTimeout keepAlive noDelay
  connectionName disableClientInfo clientInfoTag sentinels name role sentinelUsername sentinelPassword
  sentinelTLS enableTLSForSentinelMode sentinelCommandTimeout sentinelMaxConnections updateSentinels
  failoverDetector natMap preferredSlaves maxRetriesPerRequest enableOfflineQueue enableReadyCheck
  lazyConnect commandTimeout socketTimeout blockingTimeout blockingTimeoutGrace disconnectTimeout
  autoResubscribe autoResendUnfulfilledCommands enableAutoPipelining autoPipeliningIgnoredCommands
  maxLoadingRetryTime showFriendlyErrorStack stringNumbers readOnly protocol replyMapping retryStrategy
  reconnectOnError sentinelRetryStrategy maintNotifications`.split(/\s+/);

/** No message from here repeats a value, since any of them may hold a password. */
export function parseRedisSetting(setting: unknown, path: string): RedisTarget {
  if (typeof setting === 'string' || setting instanceof URL) {
    return { kind: 'single', options: parseUrl(String(setting), path) };
  }
  if (!isRecord(setting) || 'sendCommand' in setting) {
    throw new ConfigError(
      path,
      "expected a redis:// or rediss:// URL, ioredis options, { cluster: [urls] } or 'embedded'" +
        (isRecord(setting)
          ? '. A client cannot be shared, since each thread connects by itself'
          : ''),
    );
  }
  for (const [name, value] of Object.entries(setting))
    checkOption(name, value, childPath(path, name));
  const given = Object.entries(setting).filter(([, value]) => value !== undefined);
  const { url, cluster, ...options } = Object.fromEntries(given);
  if (cluster === undefined) {
    const base = url === undefined ? {} : parseUrl(url, `${path}.url`);
    return { kind: 'single', options: { ...base, ...options } };
  }
  if (!Array.isArray(cluster) || cluster.length === 0) {
    throw new ConfigError(`${path}.cluster`, 'expected an array of one or more URLs');
  }
  const parsed = cluster.map((node, index) => parseUrl(node, `${path}.cluster[${index}]`));
  const { username, password, tls } = parsed[0]!;
  const nodes = parsed.map(({ host, port }) => ({ host: host!, port: port! }));
  return { kind: 'cluster', nodes, options: { username, password, tls, ...options } };
}

function checkOption(name: string, value: unknown, path: string): void {
  if (value === undefined) return;
  if (name === 'keyPrefix')
    throw new ConfigError(path, 'is not supported. Use the option "prefix"');
  if (!OPTIONS.includes(name)) {
    throw new ConfigError(path, `unknown option. Did you mean "${nearest(name, OPTIONS)}"?`);
  }
  if (name === 'port' && !(Number(value) >= 1 && Number(value) <= 65_535)) {
    throw new ConfigError(path, 'expected a port from 1 to 65535');
  }
  try {
    structuredClone(value);
  } catch {
    throw new ConfigError(
      path,
      'expected plain data, since it is copied to other threads; got a function or a handle',
    );
  }
}

function parseUrl(text: unknown, path: string): RedisOptions {
  const url = typeof text === 'string' ? URL.parse(text.trim()) : null;
  const refuse = (expected: string): ConfigError => new ConfigError(path, `expected ${expected}`);
  if (url?.protocol === 'unix:') return { path: decodeURIComponent(url.pathname) };
  if (!url || !['redis:', 'rediss:'].includes(url.protocol) || url.hash !== '') {
    throw refuse(
      "a URL such as redis://user:password@host:6379/0, or 'embedded'. " +
        'Characters such as # / ? @ in a password must be percent-encoded',
    );
  }
  const db = url.pathname.slice(1) || (url.searchParams.get('db') ?? '0');
  if (!/^\d+$/.test(db)) throw refuse("the URL's path to be a database number");
  const options: RedisOptions = {
    host: url.hostname.replace(/^\[|\]$/g, '') || 'localhost',
    port: Number(url.port || 6379),
    db: Number(db),
  };
  try {
    if (url.username) options.username = decodeURIComponent(url.username);
    if (url.password) options.password = decodeURIComponent(url.password);
  } catch {
    throw refuse('a % in the user name or password to be written as %25');
  }
  if (url.searchParams.has('family')) options.family = Number(url.searchParams.get('family'));
  if (url.protocol === 'rediss:') options.tls = {};
  return options;
}
