// What the actors' figures say together.
import { format, tabulate } from '../report.js';

const PLAIN_PATH = ['reader', 'pool', 'acker'];
const MEASURED_CPU = ['actorCpuUsPerJob', 'otherCpuUsPerJob', 'redisCpuUsPerJob'];
const HEAVY_FEEDER_SHARE = 0.5;

const medianOf = ({ figures }, figure) => figures[figure]?.median ?? 0;
const costOf = (actor, figures) => figures.reduce((sum, name) => sum + medianOf(actor, name), 0);

/** The actors whose feeders worked for so much of the time that they may have set the pace. */
export function findHeavyFeeders(actors) {
  const busyShare = (actor) =>
    (medianOf(actor, 'feederCpuUsPerJob') * medianOf(actor, 'jobsPerSecond')) / 1e6;
  return Object.keys(actors).filter((name) => busyShare(actors[name]) > HEAVY_FEEDER_SHARE);
}

/**
 * The ceilings on a plain job's path, lowest first, or `null` if one of its actors did not run.
 * Alone, an actor has Redis and the cores to itself. Together they share both, so those count too.
 */
export function findBottleneck(actors, cores) {
  if (!PLAIN_PATH.every((name) => name in actors)) return null;
  const alone = PLAIN_PATH.map((name) => ({
    name,
    jobsPerSecond: medianOf(actors[name], 'jobsPerSecond'),
  }));
  const rateOf = (figures) =>
    1e6 / PLAIN_PATH.reduce((sum, name) => sum + costOf(actors[name], figures), 0);
  const ceilings = [
    ...alone,
    { name: 'redis', jobsPerSecond: rateOf(['redisCpuUsPerJob']) },
    { name: 'cores', jobsPerSecond: cores * rateOf(MEASURED_CPU) },
  ].sort((a, b) => a.jobsPerSecond - b.jobsPerSecond);
  const slowestActor = ceilings.find(({ name }) => PLAIN_PATH.includes(name)).name;
  return { name: ceilings[0].name, slowestActor, ceilings };
}

const BASES = {
  redis: "estimated from the reader's and the acker's CPU in Redis",
  cores: "estimated from all three's CPU, in Node and in Redis",
};

export function describeFindings({ cpuSource, heavyFeeders, bottleneck }) {
  return [
    ...(cpuSource === 'kernel' ? [] : ["A thread's CPU is the time that its event loop was busy."]),
    ...heavyFeeders.map((name) => `The ${name}'s feeder was busy enough to have held it back.`),
    '',
    bottleneck
      ? describeBottleneck(bottleneck)
      : `To name the bottleneck, run all of: ${PLAIN_PATH.join(', ')}.`,
  ].join('\n');
}

function describeBottleneck({ name, slowestActor, ceilings }) {
  const rows = ceilings.map((ceiling) => [
    ceiling.name,
    format(ceiling.jobsPerSecond),
    BASES[ceiling.name] ?? 'measured alone',
  ]);
  return [
    `Ceilings on a plain job's path, ${PLAIN_PATH.join(' → ')}`,
    tabulate(['', 'jobs/s', ''], rows, ['left', 'right', 'left']),
    `Bottleneck: ${name}. Slowest actor: ${slowestActor}.`,
  ].join('\n');
}
