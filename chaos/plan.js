import { randomOf } from './random.js';
import { ACTORS, LEASE_MS, TOPOLOGIES } from './settings.js';

const ROUND = 12;
const BURST_MS = 2000;
const SHARES = {
  killProcess: 8,
  freezeProcess: 14,
  endActors: 26,
  endHandlerThread: 12,
  cut: 10,
  dropReply: 12,
  blackHole: 9,
  flushScripts: 6,
  killRedis: 3,
};
const WORKERS_ONLY = ['endActors', 'endHandlerThread'];

/**
 * The faults of a seed, in rounds. A round is a `burst` of faults that overlap, and then one that
 * has the system to itself, so that the recovery from it can be `timed`.
 */
export function planRounds(seed, faults) {
  const random = randomOf(seed, -1);
  const draw = (kind, timed) => ({
    kind,
    timed,
    // The producer comes after the workers.
    member: random.between(0, TOPOLOGIES.length - Number(timed || WORKERS_ONLY.includes(kind))),
    afterMs: timed ? 0 : random.between(0, BURST_MS),
    intoSurgeMs: random.between(5, 80),
    forMs: random.between(timed ? LEASE_MS : LEASE_MS / 4, timed ? 1.25 * LEASE_MS : 2 * LEASE_MS),
    actors: Array.from({ length: random.pick([1, 1, 2]) }, () => random.pick(ACTORS)),
  });
  return Array.from({ length: Math.ceil(faults / ROUND) }, (_, round) => {
    const length = Math.min(ROUND, faults - round * ROUND) - 1;
    return {
      burst: Array.from({ length }, () => draw(random.weighted(SHARES), false)),
      timed: draw(round % 2 === 0 ? 'killProcess' : 'killRedis', true),
    };
  });
}
