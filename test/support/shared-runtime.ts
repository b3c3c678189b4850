import { pino } from 'pino';
import { afterAll, beforeAll, test } from 'vitest';
import { startThrowawayRedis } from '../../dist/embedded/throwaway.js';
import { startRuntime } from '../../dist/index.js';
import { newLedger, writeHandlers } from './ledger.js';
import { record, scopeOn } from './redis.js';

/** A pino logger that keeps its lines, parsed. */
export function keptLog(options = {}) {
  const lines = [];
  return { lines, logger: pino(options, { write: (line) => lines.push(JSON.parse(line)) }) };
}

/**
 * One runtime for a file or a `describe`, since starting its threads is most of a test's time.
 * Gives a `test` function whose every test has a queue, a handler module and a ledger of its own.
 * Its second argument is the queue's config, with further handlers as `source`.
 */
export function useRuntime(config = {}) {
  const cases = [];
  const removals = [];
  const { lines, logger } = keptLog();
  let server, scope, runtime, events, current;

  beforeAll(async () => {
    server = await startThrowawayRedis();
    scope = scopeOn(server.url);
    const queues = {};
    for (const one of cases) {
      const { source, ...queue } = one.config;
      one.ledger = newLedger((remove) => removals.push(remove));
      queues[one.name] = { handlers: writeHandlers(one.ledger, source), ...queue };
    }
    runtime = await startRuntime({ threads: 2, ...scope.settings, logger, ...config, queues });
    events = record(runtime, (event) => (event.queue ?? current) === current);
  });

  afterAll(async () => {
    await runtime?.stop({ deadlineMs: 0 });
    await server?.stop();
    for (const remove of removals) remove();
  });

  return (title, queueConfig, body) => {
    const one = { name: `q${cases.length}`, config: queueConfig, ledger: undefined };
    cases.push(one);
    test(title, () => {
      for (const list of [lines, ...Object.values(events)]) list.length = 0;
      // An event may come just after the counts that ended its own test.
      current = one.name;
      const queue = runtime.queue(one.name);
      return body({ runtime, scope, queue, ledger: one.ledger, events, lines });
    });
  };
}
