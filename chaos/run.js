import { drain, findIdlers, readDead } from './aftermath.js';
import { Injector } from './injector.js';
import { readRuns } from './ledger.js';
import { Rig } from './rig.js';
import { Traffic } from './traffic.js';

const TICK_MS = 100;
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

/** Its result ends the schedule, and gives how many jobs it should have made. */
async function startSchedule(rig) {
  const { schedules } = rig.queue;
  const read = async () => (await schedules.list())[0];
  await schedules.upsert(SCHEDULE);
  const first = await read();
  return async () => {
    const now = Math.max(Date.now(), first.nextRunAt);
    let last;
    const caughtUp = async () => (last = await read()).nextRunAt > now + TICK_MS;
    if (!(await rig.until(caughtUp, 60_000))) throw new Error('The schedule no longer fires');
    await schedules.upsert({ ...SCHEDULE, limit: 1 });
    // The clock says how many fell between the two readings. Only the few around them are counted.
    const between = (last.nextRunAt - first.nextRunAt) / TICK_MS;
    return first.runs + between + ((await read()).runs - last.runs);
  };
}
