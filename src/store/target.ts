import type { RedisOptions } from 'ioredis';

/** Where Redis is, in a form that can be sent to another thread. */
export type RedisTarget =
  | { kind: 'single'; options: RedisOptions }
  | { kind: 'cluster'; nodes: { host: string; port: number }[]; options: RedisOptions };

/** The address alone, safe to log. */
export function describeTarget(target: RedisTarget): string {
  const address = (node: { host?: string; port?: number }): string =>
    `${node.host ?? 'localhost'}:${node.port ?? 6379}`;
  if (target.kind === 'cluster') return `the cluster at ${target.nodes.map(address).join(', ')}`;
  const { path, sentinels, name } = target.options;
  if (sentinels) return `"${name}" through the sentinels at ${sentinels.map(address).join(', ')}`;
  return path ?? address(target.options);
}
