// The two kinds of pass that most scenarios are made of.
import { now } from './clock.js';
import { readInfo } from './redis-info.js';

/** Fills the queues, then starts a worker and times it from its warm-up to its last ack. */
export async function drainPass(stage) {
  await stage.fill(0, stage.total);
  return drainBacklog(stage, stage.spawn());
}

/** The timed part of `drainPass`. */
export async function drainBacklog(stage, worker) {
  const { total } = stage;
  const { bytes } = await readInfo(stage.redis);
  // The process has loaded its library once it answers.
  await worker.call('cpuTime');
  const launchedAt = now();
  // Jobs may run before the worker says that it is ready, so the clock does not wait for that.
  const [{ start, figures }] = await Promise.all([timeRuns(stage, worker), worker.call('work')]);
  await stage.audit(worker);
  return {
    ...figures,
    coldJobsPerSecond: total / ((start.at - launchedAt) / 1000 + figures.seconds),
    redisBytesPerJob: (bytes - stage.empty.bytes) / total,
  };
}

async function timeRuns(stage, worker) {
  const start = await stage.warmedUp(worker);
  await stage.finish(worker);
  const jobs = stage.total - stage.side.warmUp / stage.runsPerJob;
  return { start, figures: await stage.since(start, jobs) };
}

/** Times a producer until its last add has resolved. No worker runs. */
export async function addPass(stage) {
  const { total, side } = stage;
  const producer = stage.spawn();
  await producer.call('connect');
  await producer.call('add', 0, side.warmUp);
  const start = await stage.read();
  await producer.call('add', side.warmUp, total);
  const figures = await stage.since(start);
  const stored = await stage.unfinished();
  if (stored !== total) throw new Error(`${total} jobs were added, but Redis holds ${stored}`);
  return figures;
}
