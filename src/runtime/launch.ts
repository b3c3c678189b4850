import type { Setup } from '../actors/actor.js';
import { upsertSchedule } from '../client/schedules.js';
import { Session } from '../client/session.js';
import { ConfigError } from '../errors.js';
import { DEFAULT_ADD_POLICY } from '../jobs/prepare.js';
import { createLogger } from '../observe/logger.js';
import { check, childPath, show } from '../options/check.js';
import { prepareSchedule, type PreparedSchedule } from '../schedules/spec.js';
import { QueueStore } from '../store/queue-store.js';
import { registerQueue } from '../store/registry.js';
import { join } from '../store/take.js';
import { runtimeRule, type RuntimeConfig } from './config.js';
import { Inlet } from './inlet.js';
import { Runtime } from './runtime.js';
import { actorsOf, setupOf } from './setup.js';
import { Supervisor } from './supervisor.js';

export async function launch(config: RuntimeConfig): Promise<Runtime> {
  check(runtimeRule, config, '');
  const local = setupOf(config);
  const schedules = await prepareSchedules(config);
  const log = createLogger(config.logger);
  const session = await Session.open(config, log, local.tuning.replyTimeoutMs);
  const inlet = new Inlet(log);
  let supervisor: Supervisor | undefined;
  try {
    const { endpoint, prefix, timeoutMs } = session;
    const setup: Setup = { ...local, endpoint, prefix, commandTimeoutMs: timeoutMs };
    await session.verify();
    const actors = actorsOf(config);
    supervisor = new Supervisor(setup, inlet, actors, config.topology === 'compact');
    await Promise.all([
      supervisor.prepare(),
      actors.includes('reader') && joinQueues(session, setup),
    ]);
    for (const [queue, schedule] of schedules) {
      await upsertSchedule(session, QueueStore.of(setup.prefix, queue), schedule);
    }
    const runtime = new Runtime({ config, setup, session, supervisor, inlet });
    supervisor.begin();
    setImmediate(() => inlet.listeners.publishInterests());
    return runtime;
  } catch (error) {
    await supervisor?.abandon();
    inlet.close();
    await session.close();
    throw error;
  }
}

/** Checks every configured schedule, so that a bad one stops the start before anything is changed. */
async function prepareSchedules(config: RuntimeConfig): Promise<[string, PreparedSchedule][]> {
  const prepared: [string, PreparedSchedule][] = [];
  for (const [queue, { schedules = [], maxPayloadBytes }] of Object.entries(config.queues ?? {})) {
    const keys = new Set<string>();
    for (const [index, spec] of schedules.entries()) {
      const path = `${childPath('queues', queue)}.schedules[${index}]`;
      const policy = { ...DEFAULT_ADD_POLICY, ...(maxPayloadBytes && { maxPayloadBytes }) };
      const schedule = await prepareSchedule(spec, policy, path);
      if (keys.has(schedule.key)) {
        throw new ConfigError(
          `${path}.key`,
          `expected a key of its own, got ${show(schedule.key)} again`,
        );
      }
      keys.add(schedule.key);
      prepared.push([queue, schedule]);
    }
  }
  return prepared;
}

async function joinQueues(session: Session, setup: Setup): Promise<void> {
  const joins = setup.queues.map(async ({ name, group, events, consumed }) => {
    if (!consumed) {
      session.log.warn(
        { queue: name },
        'The queue has no handlers, so this process takes none of its jobs',
      );
      return;
    }
    const store = QueueStore.of(setup.prefix, name, group);
    await session.run(join(store, events));
    // A full Redis refuses this, and is the one that most needs a worker.
    await session.run(registerQueue(store)).catch(() => undefined);
  });
  await Promise.all(joins);
}
