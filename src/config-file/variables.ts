/** The `TROUPE_*` variables, which override the file. */
import { distance } from 'fastest-levenshtein';
import { ConfigError } from '../errors.js';
import { check, isRecord } from '../options/check.js';
import { parseRedisSetting } from '../options/redis.js';
import { runtimeRule, type RuntimeConfig } from '../runtime/config.js';
import { withPath } from './text.js';
import type { Table } from './toml.js';

/** What a variable's text changes. The result is checked afterwards. */
type Override = (text: string, config: RuntimeConfig) => object;

const OVERRIDES: Record<string, Override> = {
  TROUPE_REDIS_URL: (redis) => ({ redis }),
  TROUPE_PREFIX: (prefix) => ({ prefix }),
  TROUPE_THREADS: (text) => ({ threads: numberIn(text) }),
  TROUPE_TOPOLOGY: (text) => ({ topology: text.toLowerCase() }),
  TROUPE_ROLES: (text) => ({
    roles: text
      .toLowerCase()
      .split(/[\s,]+/)
      .filter(Boolean),
  }),
  TROUPE_LEASE_MS: (text) => ({ leaseMs: numberIn(text) }),
  TROUPE_SHUTDOWN_DEADLINE_MS: (text) => ({ shutdownDeadlineMs: numberIn(text) }),
  TROUPE_COMMAND_TIMEOUT_MS: (text) => ({ commandTimeoutMs: numberIn(text) }),
  TROUPE_LOG_LEVEL: (text) => ({ logger: { level: text.toLowerCase() } }),
  TROUPE_CONCURRENCY: (text, { queues = {} }) => ({
    queues: Object.fromEntries(
      Object.entries(queues).map(([name, queue]) => [
        name,
        { ...queue, concurrency: numberIn(text) },
      ]),
    ),
  }),
};

const KNOWN = [
  ...Object.keys(OVERRIDES),
  'TROUPE_CONFIG',
  'TROUPE_FRAME_SERVER_TOKEN',
  'TROUPE_RUNNER_TOKEN',
  'TROUPE_DASHBOARD_TOKEN',
  'TROUPE_REDIS_SERVER',
];

/** A variable that is empty counts as not set. */
export function variable(env: NodeJS.ProcessEnv, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}

/** Text that is no number is left for the option's rule to refuse. */
export function numberIn(text: string): number | string {
  return /^-?\d[\d_]*(\.\d+)?$/.test(text) ? Number(text.replaceAll('_', '')) : text;
}

export function applyVariables(given: RuntimeConfig, env: NodeJS.ProcessEnv): RuntimeConfig {
  let config = given;
  for (const [name, override] of Object.entries(OVERRIDES)) {
    const text = variable(env, name);
    if (text === undefined) continue;
    const change = override(text, config);
    try {
      checkConfig(change);
    } catch (error) {
      throw error instanceof ConfigError ? withPath(name, error) : error;
    }
    config = { ...config, ...change };
  }
  const shared = variable(env, 'REDIS_URL');
  if (config.redis !== undefined || shared === undefined) return config;
  checkRedis(shared, 'REDIS_URL');
  return { ...config, redis: shared };
}

/** Applied before the file is checked, since the token is required and TOML cannot read a variable. */
export function withToken(given: Table, env: NodeJS.ProcessEnv): Table {
  const token = variable(env, 'TROUPE_FRAME_SERVER_TOKEN');
  const { frameServer } = given;
  return token && isRecord(frameServer)
    ? { ...given, frameServer: { ...frameServer, token } }
    : given;
}

export function checkConfig(config: object): asserts config is RuntimeConfig {
  checkRedis(check(runtimeRule, config, '').redis, 'redis');
}

export function checkRedis(setting: unknown, path: string): void {
  if (setting !== undefined && setting !== 'embedded') parseRedisSetting(setting, path);
}

/** Warnings for the names that are nearly ours. Any others may be the application's own. */
export function misspeltVariables(env: NodeJS.ProcessEnv): string[] {
  return Object.keys(env).flatMap((name) => {
    const upper = name.toUpperCase();
    if (!/^TROUPE_\w+$/.test(upper) || KNOWN.includes(name)) return [];
    const meant = KNOWN.find(
      (known) => distance(known, upper) <= 2 || known.startsWith(`${upper}_`),
    );
    return meant ? [`${name} is not used. Did you mean ${meant}?`] : [];
  });
}
