import { Redis } from 'ioredis';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startThrowawayRedis } from '../../dist/embedded/throwaway.js';
import { connect, startRuntime } from '../../dist/index.js';

let prefixes = 0;

/** One Redis server for a test file. Each call of the result gives a test a prefix of its own. */
export function useRedis(options = {}) {
  let server;
  beforeAll(async () => {
    server = await startThrowawayRedis(options);
  });
  afterAll(() => server?.stop());
  return () => scopeOn(server.url);
}

/** A server for one test, for those that stop it or change it. */
export async function ownRedis(options = {}) {
  const server = await startThrowawayRedis(options);
  onTestFinished(() => server.stop());
  return { server, ...scopeOn(server.url) };
}

/** Whatever it opens is closed when the test ends. */
export function scopeOn(redis) {
  const prefix = `test${++prefixes}`;
  const settings = { redis, prefix, logger: false };
  const scope = {
    redis,
    prefix,
    settings,
    async start(config = {}) {
      const runtime = await startRuntime({ threads: 2, ...settings, ...config });
      onTestFinished(() => runtime.stop({ deadlineMs: 0 }));
      return runtime;
    },
    async connect(options = {}) {
      const client = await connect({ ...settings, ...options });
      onTestFinished(() => client.close());
      return client;
    },
    /** A plain connection, to look at or meddle with what is stored. */
    raw() {
      const raw = new Redis(redis, { protocol: 2 }).on('error', () => {});
      onTestFinished(() => raw.disconnect());
      return raw;
    },
    /** The full name of one of a queue's keys. */
    key: (queue, part) => `{${prefix}:${queue}}:${part}`,
  };
  return scope;
}

/** Collects a runtime's events from now on. */
export function record(runtime, wanted = () => true) {
  const seen = { completed: [], failed: [], retrying: [], dead: [], error: [] };
  for (const name of Object.keys(seen))
    runtime.on(name, (event) => wanted(event) && seen[name].push(event));
  return seen;
}
