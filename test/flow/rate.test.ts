import { expect, it } from 'vitest';
import { LIGHT, range } from '../client/queues.js';
import { numbered, untilCounts } from '../support/jobs.js';
import { newLedger } from '../support/ledger.js';
import { ownRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

// A handler starts an unknown time after its take, so these bounds hold for any such delay that is
// under a second. limits.test.ts checks the order and the rate exactly, on Redis's clock.
it('runs 100 jobs at 10 a second on three processes, with an urgent one midway', async () => {
  const [scope, ledger] = [await ownRedis(), newLedger()];
  const q = { handlers: ledger.handlers, limits: { rate: { max: 10, perMs: 1000 } } };
  await Promise.all(range(3).map(() => startWorker(scope, { ...LIGHT, queues: { q } })));
  const queue = (await scope.connect()).queue('q');
  const addedAt = Date.now();
  await queue.addBulk(numbered(100, 'echo'));
  await ledger.waitFor('start', 50);
  const urgent = await queue.add('echo', {}, { priority: 1 });
  const takenBefore = 101 - (await queue.counts()).waiting;
  await untilCounts(queue, { completed: 101 });

  const starts = ledger.entries('start');
  expect(starts.map(({ attempt }) => attempt)).toEqual(Array(101).fill(1));
  expect(starts.findIndex(({ id }) => id === urgent.id)).toBeLessThan(takenBefore + 10);
  const tooSoon = ({ at }, turn) => at - addedAt < Math.floor(turn / 10) * 1000;
  expect(starts.filter(tooSoon)).toEqual([]);

  const plain = starts.filter(({ id }) => id !== urgent.id);
  expect(plain.filter((start) => tooSoon(start, start.n))).toEqual([]);
  expect(plain.filter(({ n }, turn) => turn - n >= 20)).toEqual([]);

  const spans = starts.slice(10).map(({ at }, turn) => at - starts[turn].at);
  expect(spans.toSorted((a, b) => a - b)[45]).toBeLessThan(1200);
});
