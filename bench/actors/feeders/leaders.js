// The promoter and the scheduler have no port to another actor. Their work waits in Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { payloads } from '../../payload.js';

const DUE_IN_MS = 10;
const POLL_MS = 10;
const UPSERTS_AT_ONCE = 250;

export const promoter = {
  name: 'promoter',
  settings: { warmUp: 10_000, jobs: 100_000 },
  pass: (rig) => lead(rig, (from, to) => rig.backlog.fill(from, to, { delayMs: DUE_IN_MS })),
};

export const scheduler = {
  name: 'scheduler',
  settings: { warmUp: 2000, jobs: 10_000 },

  // A schedule for each job, since one that is behind adds many in a step and would look too fast.
  pass: (rig) =>
    lead(rig, async (from, to) => {
      const once = { name: 'job', everyMs: DUE_IN_MS, limit: 1, missed: 'once' };
      for (let at = from; at < to; at += UPSERTS_AT_ONCE) {
        const upserts = payloads(at, Math.min(to, at + UPSERTS_AT_ONCE)).map((data) =>
          rig.queue.schedules.upsert({ ...once, key: `s${data.n}`, data }),
        );
        await Promise.all(upserts);
      }
    }),
};

/** A leader that has begun cannot be held back, so a second one on the warm thread is timed. */
async function lead(rig, store) {
  async function prepare(from, to) {
    await store(from, to);
    await sleep(DUE_IN_MS);
    await rig.start();
  }

  let over = false;
  async function watch(jobs) {
    await rig.begin();
    while (rig.passed < jobs && !over) {
      await sleep(POLL_MS);
      rig.advance((await rig.queue.counts()).waiting - rig.passed);
    }
  }

  try {
    await prepare(0, rig.warmUp);
    await Promise.all([watch(rig.warmUp), rig.reach(rig.warmUp)]);
    await rig.stop();
    await prepare(rig.warmUp, rig.total);
    const figures = await rig.time(() => watch(rig.total));
    await rig.backlog.expect({ waiting: rig.total });
    rig.backlog.audit(await rig.backlog.takeAll());
    return figures;
  } finally {
    over = true;
  }
}
