import { isIPv6 } from 'node:net';
import type { RedisOptions } from 'ioredis';
import { ConfigError } from '../errors.js';
import type { RedisTarget } from '../store/target.js';
import { childPath, isRecord } from './check.js';
import { parseRedisUrl } from './redis-url.js';
import { suggest } from './suggest.js';

/** A URL, ioredis options (Sentinel's too), a Cluster's nodes, or a private local server. */
export type RedisSetting =
  | 'embedded'
  | (string & {})
  | URL
  | (RedisOptions & { url?: string | URL })
  | (RedisOptions & { cluster: readonly (string | URL)[] });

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

type Shape = [expected: string, accepts: (value: unknown) => boolean];

const isString = (value: unknown): value is string => typeof value === 'string';
const STRING: Shape = ['a string', isString];
const TLS: Shape = [
  'an object of TLS options, or {} for the defaults',
  (value) => isRecord(value) || typeof value === 'boolean',
];

/** ioredis takes any value, and then fails obscurely or goes to localhost. */
const SHAPES: Record<string, Shape | undefined> = {
  host: ['a host name or an IP address, with no port. A URL goes in "url"', isHost],
  port: ['a port from 1 to 65535', isPort],
  db: ['a database number', (value) => wholeNumber(value) >= 0],
  family: ['0, 4 or 6', (value) => [0, 4, 6].includes(wholeNumber(value))],
  role: ["'master', since a replica cannot be written to", (value) => value === 'master'],
  path: STRING,
  name: STRING,
  username: STRING,
  password: STRING,
  sentinelUsername: STRING,
  sentinelPassword: STRING,
  tls: TLS,
  sentinelTLS: TLS,
  sentinels: [
    'an array of one or more { host, port }',
    (value) => Array.isArray(value) && value.length > 0 && value.every(isAddress),
  ],
};

/** No message from here repeats a value, since any of them may hold a password. */
export function parseRedisSetting(setting: unknown, path: string): RedisTarget {
  if (typeof setting === 'string' || setting instanceof URL) {
    return { kind: 'single', options: parseRedisUrl(setting, path) };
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
  const { url, cluster, ...rest } = setting;
  const options = checkOptions(rest, path);
  const hasAddress = ['host', 'port', 'path', 'sentinels'].some((name) => name in options);
  if (!('cluster' in setting) || (cluster === undefined && (hasAddress || url !== undefined))) {
    // A `url` that is undefined is an unset variable, and no wish for localhost.
    const hasUrl = url !== undefined || ('url' in setting && !hasAddress);
    return {
      kind: 'single',
      options: { ...(hasUrl && parseRedisUrl(url, `${path}.url`)), ...options },
    };
  }
  if (!Array.isArray(cluster) || cluster.length === 0) {
    throw new ConfigError(`${path}.cluster`, 'expected an array of one or more URLs');
  }
  const parsed = cluster.map((node, index) => {
    const at = `${path}.cluster[${index}]`;
    const address = parseRedisUrl(node, at);
    if (address.host !== undefined && address.db === 0) return address;
    throw new ConfigError(at, 'expected a URL with a host, and no database but 0');
  });
  const { username, password, tls } = parsed[0]!;
  const nodes = parsed.map(({ host, port }) => ({ host: host!, port: port! }));
  return { kind: 'cluster', nodes, options: { username, password, tls, ...options } };
}

function checkOptions(all: Record<string, unknown>, path: string): RedisOptions {
  // ioredis takes null for "not set", as in `password: null`.
  const given = Object.entries(all).filter(([, value]) => value !== undefined && value !== null);
  for (const [name, value] of given) checkOption(name, value, childPath(path, name));
  const options: RedisOptions = Object.fromEntries(given);
  // ioredis reads a port or a database from a string, but hands this one to Node as it is.
  if (options.family !== undefined) options.family = Number(options.family);
  if (options.sentinels && !options.name) {
    throw new ConfigError(
      `${path}.name`,
      'is required with sentinels; expected the name of the primary',
    );
  }
  return options;
}

function checkOption(name: string, value: unknown, path: string): void {
  if (name === 'keyPrefix')
    throw new ConfigError(path, 'is not supported. Use the option "prefix"');
  if (!OPTIONS.includes(name)) {
    const meant = suggest(name, OPTIONS);
    const hint = meant ? `Did you mean "${meant}"?` : 'Expected url, cluster or an ioredis option';
    throw new ConfigError(path, `unknown option. ${hint}`);
  }
  const shape = SHAPES[name];
  if (shape && !shape[1](value)) throw new ConfigError(path, `expected ${shape[0]}`);
  try {
    structuredClone(value);
  } catch {
    throw new ConfigError(
      path,
      'expected plain data, since it is copied to other threads; got a function or a handle',
    );
  }
}

/** Ports and database numbers often come from the environment, as strings. */
function wholeNumber(value: unknown): number {
  const isScalar = typeof value === 'number' || isString(value);
  return isScalar && /^\d+$/.test(String(value)) ? Number(value) : NaN;
}

function isPort(value: unknown): boolean {
  return wholeNumber(value) >= 1 && wholeNumber(value) <= 65_535;
}

function isHost(value: unknown): boolean {
  return isString(value) && (/^[^\s\p{Cc}:/@?#]+$/u.test(value) || isIPv6(value));
}

function isAddress(value: unknown): boolean {
  if (!isRecord(value)) return false;
  const { host, port } = value;
  return (host === undefined || isHost(host)) && (port === undefined || isPort(port));
}
