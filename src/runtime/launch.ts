import type { Setup } from '../actors/actor.js';
import { Session } from '../client/session.js';
import { createLogger } from '../observe/logger.js';
import { check } from '../options/check.js';
import { QueueStore } from '../store/queue-store.js';
import { registerQueue } from '../store/registry.js';
import { join } from '../store/take.js';
import { runtimeRule, type RuntimeConfig } from './config.js';
import { Inlet } from './inlet.js';
import { Runtime } from './runtime.js';
import { actorsOf, setupOf, tuningOf } from './setup.js';
import { Supervisor } from './supervisor.js';

export async function launch(config: RuntimeConfig): Promise<Runtime> {
  check(runtimeRule, config, '');
  const log = createLogger(config.logger);
  const session = await Session.open(config, log, tuningOf(config).replyTimeoutMs);
  const inlet = new Inlet(log);
  let supervisor: Supervisor | undefined;
  try {
    const setup = setupOf(config, session);
    await session.verify();
    const actors = actorsOf(config);
    supervisor = new Supervisor(setup, inlet, actors, config.topology === 'compact');
    await Promise.all([
      supervisor.prepare(),
      actors.includes('reader') && joinQueues(session, setup),
    ]);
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
