import { beforeAll, expect, test } from 'vitest';
import { BASE } from '../../chaos/aftermath.js';
import { check } from '../../chaos/check.js';
import { planRounds } from '../../chaos/plan.js';
import { recoveryTimes } from '../../chaos/recovery.js';
import { runSeed } from '../../chaos/run.js';
import { jobOf } from '../../chaos/workload.js';

const seed = 7;
let history;
let lostId;

/** Takes a delayed job out of Redis without a trace, as a bug in a script might. */
async function loseJob(rig) {
  const remove = async (redis) => {
    const { jobs } = await rig.queue.list({ state: 'delayed' });
    const job = jobs.findLast(({ name }) => name === 'delayed');
    const members = await redis.zrangeBuffer(`${BASE}delayed`, 0, -1);
    const member = job && members.find((bytes) => bytes.includes(job.id));
    if (!member || (await redis.zrem(`${BASE}delayed`, member)) === 0) return false;
    await redis.hdel(`${BASE}jobs`, (lostId = job.id));
    return true;
  };
  // No promoter can get to it first.
  for (const worker of rig.workers) worker.signal('SIGSTOP');
  await rig.until(() => rig.withRedis(remove), 30_000);
  for (const worker of rig.workers) worker.signal('SIGCONT');
}

beforeAll(async () => {
  history = await runSeed({ seed, jobs: 1000, faults: 0, meddle: loseJob });
}, 130_000);

/** The violations that a change to the real history adds. */
function violationsAfter(change) {
  const changed = structuredClone(history);
  change(changed);
  changed.runs.sort((a, b) => a.at - b.at);
  const { violations } = check(changed);
  violations.lost = violations.lost.filter((text) => !text.includes(lostId));
  return Object.fromEntries(Object.entries(violations).filter(([, found]) => found.length > 0));
}

/** The run of a job of this kind that had no other. */
function runOf({ runs }, name) {
  const isOnly = (run) => runs.every((other) => other === run || other.id !== run.id);
  return runs.find((run) => run.n >= 0 && jobOf(seed, run.n).name === name && isOnly(run));
}

const endingOf = ({ endings }, id) => endings.find((ending) => ending.id === id);

test('a job that is deleted from Redis is reported as lost, and nothing else is', () => {
  expect(check(history).violations.lost).toEqual([expect.stringContaining(lostId)]);
  expect(violationsAfter(() => {})).toEqual({});
});

test('a start after a stored completion is reported, unless a freeze caught it starting', () => {
  const run = runOf(history, 'plain');
  const until = endingOf(history, run.id).at + 10;
  const repeat = (quietSince, frozenPid) => (changed) => {
    changed.runs.push({ ...run, at: until + 1, quietSince });
    changed.faults.push({ kind: 'freezeProcess', pid: frozenPid, until });
  };
  const reported = { ranAfterEnd: [expect.stringContaining(run.id)] };
  expect(violationsAfter(repeat(run.at, run.pid + 1))).toEqual(reported);
  expect(violationsAfter(repeat(until, run.pid))).toEqual(reported);
  expect(violationsAfter(repeat(run.at, run.pid))).toEqual({});
});

test('a job that starts before the one ahead of it in its key has ended is reported', () => {
  const keyOf = ({ n }) => n >= 0 && jobOf(seed, n).options.key;
  const keyed = history.runs.filter(keyOf);
  const behind = (first) => keyed.find((run) => keyOf(run) === keyOf(first) && run.n > first.n);
  const first = keyed.find(behind);
  const second = behind(first);
  expect(violationsAfter((changed) => (endingOf(changed, first.id).at = second.at + 1))).toEqual({
    outOfOrder: [expect.stringContaining(second.id)],
  });
});

test.each([
  ['duplicated', 'a second job of one add', (h, run) => h.runs.push({ ...run, id: 'twin' })],
  ['duplicated', 'a second completion', (h, run) => h.endings.push(endingOf(h, run.id))],
  ['duplicated', 'a tick too many', (h) => h.ticks--],
  ['lost', 'a tick too few', (h) => h.ticks++],
  ['wrongEnd', 'a completion with no return', (_h, run) => delete run.outcome],
  ['early', 'a start before its delay', (h) => (runOf(h, 'delayed').at = 0)],
  ['stuck', 'a job left pending', (h) => h.pending.push('active: 1')],
  [
    'wrongEnd',
    'a good job in the DLQ',
    (h, { id }) => {
      endingOf(h, id).type = 'dead';
      h.dead.push({ id, reason: 'retries_exhausted', attempt: 4 });
    },
  ],
])('reports as %s %s', (kind, _what, change) => {
  const violations = violationsAfter((changed) => change(changed, runOf(changed, 'plain')));
  expect(Object.keys(violations)).toEqual([kind]);
});

test('an add of unknown outcome may have made its job or not', () => {
  const violations = violationsAfter((changed) => {
    delete changed.offers[runOf(changed, 'plain').n].id;
    changed.offers.push({ at: 0 });
  });
  expect(violations).toEqual({});
});

test('recovery counts until the last held job starts elsewhere, and the first new one is stored', () => {
  const faults = [
    { kind: 'killProcess', timed: true, pid: 1, at: 100 },
    { kind: 'killRedis', timed: true, until: 5000 },
  ];
  const runs = [
    { id: 'a', pid: 1, at: 50 },
    { id: 'b', pid: 1, at: 60, outcome: 'returned' },
    { id: 'retried', pid: 1, at: 70, outcome: 'threw' },
    { id: 'a', pid: 2, at: 1200 },
    { id: 'b', pid: 2, at: 1300 },
    { id: 'retried', pid: 2, at: 3000 },
    { id: 'c', pid: 2, at: 5200 },
  ];
  const endings = [
    { id: 'retried', at: 5100 },
    { id: 'c', at: 5300 },
  ];
  expect(recoveryTimes({ faults, runs, endings })).toEqual({
    afterKill: [1200],
    afterRedis: [300],
  });
});

test('a seed decides its faults', () => {
  const rounds = planRounds(1, 30);
  expect(rounds.flatMap(({ burst, timed }) => [...burst, timed])).toHaveLength(30);
  expect(planRounds(1, 30)).toEqual(rounds);
  expect(planRounds(2, 30)).not.toEqual(rounds);
});
