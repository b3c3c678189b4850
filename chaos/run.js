import { drain, findIdlers, readDead } from './aftermath.js';
import { Injector } from './injector.js';
import { readRuns } from './ledger.js';
import { Rig } from './rig.js';
import { Traffic } from './traffic.js';

const TICK_MS = 100;
const FIRST_TICK_MS = 1000;
const SCHEDULE = { name: 'tick', data: {}, everyMs: TICK_MS, missed: 'all', maxCatchUp: 10_000 };

/**
 * Plays one seed, and gives its history for `check`. `meddle` runs beside the jobs, for showing
 * that the checks can fail.
 */
export async function runSeed({ seed, jobs, faults, onProgress = () => {}, meddle = () => {} }) {
  const rig = new Rig();
  const limitMs = 120_000 + 5000 * faults + jobs;
  const overdue = new Error(`Seed ${seed} did not end within ${limitMs} ms`);
  const timer = setTimeout(rig.fail, limitMs, overdue);
  try {
    return await Promise.race([rig.failed, play(rig, { seed, jobs, faults, onProgress, meddle })]);
  } finally {
    clearTimeout(timer);
    await rig.stop();
  }
}

async function play(rig, { seed, jobs, faults, onProgress, meddle }) {
  await rig.start();
  const traffic = new Traffic(rig, seed, jobs);
  const injector = new Injector(rig, traffic, seed, faults);
  traffic.follow().catch(rig.fail);
  const endSchedule = await startSchedule(rig);
  const onRound = () =>
    onProgress({ jobs: traffic.offers.length, faults: injector.injected.length });
  await Promise.all([
    traffic.produce(),
    injector.play(onRound).then(() => traffic.releaseAll()),
    meddle(rig),
  ]);
  const ticks = await endSchedule();
  const pending = await drain(rig, traffic);
  return {
    seed,
    ticks,
    offers: traffic.offers,
    endings: [...traffic.endings],
    faults: injector.injected,
    runs: readRuns(rig.ledgerFolder),
    dead: await readDead(rig),
    pending: pending.length > 0 ? pending : await findIdlers(rig),
  };
}

/** Its result ends the schedule, and gives how many ticks fell in its time. */
async function startSchedule(rig) {
  const { schedules } = rig.queue;
  const startAt = new Date(Date.now() + FIRST_TICK_MS);
  await schedules.upsert({ ...SCHEDULE, startAt });
  // Ticks from before the upsert are not made up, as on a machine that is very busy.
  const [{ nextRunAt, runs }] = await schedules.list();
  const firstAt = nextRunAt - runs * TICK_MS;
  return async () => {
    for (let aheadMs = 200; ; aheadMs *= 2) {
      const endAt = new Date(Math.max(firstAt, Date.now()) + aheadMs);
      await schedules.upsert({ ...SCHEDULE, startAt, endAt });
      if (Date.now() >= endAt) continue;
      await rig.until(async () => (await schedules.list())[0].nextRunAt === null, 30_000);
      return Math.floor((endAt - firstAt) / TICK_MS) + 1;
    }
  };
}
