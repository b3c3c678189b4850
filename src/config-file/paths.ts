/** Makes the paths in a configuration start at its file, wherever the process was started. */
import { resolve } from 'node:path';
import type { ModulePath, QueueConfig, RuntimeConfig } from '../runtime/config.js';

export function anchorPaths(config: RuntimeConfig, folder: string): RuntimeConfig {
  const { queues, runners } = config;
  return {
    ...config,
    ...(queues && { queues: mapValues(queues, (queue) => anchorHandlers(queue, folder)) }),
    ...(runners && {
      runners: mapValues(runners, (runner) =>
        runner.cmd ? { ...runner, cwd: resolve(folder, runner.cwd ?? '.') } : runner,
      ),
    }),
  };
}

function anchorHandlers(queue: QueueConfig, folder: string): QueueConfig {
  const { handlers } = queue;
  if (handlers === undefined || handlers instanceof URL) return queue;
  const anchor = (path: ModulePath): ModulePath =>
    typeof path === 'string' && !path.startsWith('file:') ? resolve(folder, path) : path;
  return {
    ...queue,
    handlers: typeof handlers === 'string' ? anchor(handlers) : mapValues(handlers, anchor),
  };
}

function mapValues<T>(record: Record<string, T>, change: (value: T) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}
