import type { RedisOptions } from 'ioredis';
import { bracketed } from '../options/address.js';

/** Where Redis is, in a form that can be sent to another thread. */
export type RedisTarget =
  | { kind: 'single'; options: RedisOptions }
  | { kind: 'cluster'; nodes: { host: string; port: number }[]; options: RedisOptions };

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26_379;

/** The address alone, safe to log. */
export function describeTarget(target: RedisTarget): string {
  if (target.kind === 'cluster') return `the cluster at ${addresses(target.nodes, REDIS_PORT)}`;
  const { path, sentinels, name } = target.options;
  if (sentinels) return `"${name}" through the sentinels at ${addresses(sentinels, SENTINEL_PORT)}`;
  return path ?? addresses([target.options], REDIS_PORT);
}

function addresses(nodes: { host?: string; port?: number }[], defaultPort: number): string {
  return nodes
    .map(({ host = 'localhost', port = defaultPort }) => `${bracketed(host)}:${port}`)
    .join(', ');
}
