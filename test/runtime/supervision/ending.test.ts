import { Worker } from 'node:worker_threads';
import { expect, test, vi } from 'vitest';
import { numbered, untilCounts } from '../../support/jobs.js';
import { newLedger } from '../../support/ledger.js';
import { record, useRedis } from '../../support/redis.js';
import { endActors, nextThread } from '../../support/threads.js';

const newScope = useRedis();
/** Neither a lease nor the deadline may be what ends a test's wait. */
const NEVER_MS = 600_000;

async function holdJobs(config = {}) {
  const [scope, ledger] = [newScope(), newLedger()];
  const runtime = await scope.start({
    ...{ roles: ['worker'], threads: 1, leaseMs: NEVER_MS, shutdownDeadlineMs: NEVER_MS },
    queues: { q: { handlers: ledger.handlers, concurrency: 3 } },
    ...config,
  });
  const queue = (await scope.connect()).queue('q');
  await queue.addBulk(numbered(5, 'wait'));
  await ledger.waitFor('start', 3);
  return { runtime, ledger, queue };
}

test('stop() stores the running jobs though the actors around the pool end meanwhile', async () => {
  const { runtime, ledger, queue } = await holdJobs();
  await endActors(runtime, 'acker');
  const stopped = runtime.stop();
  expect(await endActors(runtime, 'reader', 'relocator')).toBe(2);
  ledger.open();
  await stopped;
  await untilCounts(queue, { completed: 3, waiting: 2 });
  expect(ledger.entries('start')).toHaveLength(3);
  expect(runtime.health().status).toBe('stopped');
});

test.each([
  ['dedicated', ['pool', 'reader']],
  ['compact', ['pool']],
])('stop() gives the jobs back if the %s pool ends meanwhile', async (topology, actors) => {
  const { runtime, queue } = await holdJobs({ topology });
  const stopped = runtime.stop();
  await endActors(runtime, ...actors);
  await stopped;
  await untilCounts(queue, { waiting: 5 });
});

test('stop() gives the jobs back if the reader ends just as it is doing so', async () => {
  const { postMessage } = Worker.prototype;
  let ended = false;
  // The first order to stop never arrives: the thread ends in its place.
  vi.spyOn(Worker.prototype, 'postMessage').mockImplementation(function (message, transfer) {
    const stopsReader = message.path?.[0] === 'stop' && message.argumentList[0].value === 'reader';
    if (ended || !stopsReader) return postMessage.call(this, message, transfer);
    ended = true;
    void this.terminate();
  });
  const { runtime, queue } = await holdJobs();
  const stopped = runtime.stop();
  await endActors(runtime, 'pool');
  await stopped;
  expect(ended).toBe(true);
  await untilCounts(queue, { waiting: 5 });
});

test.each(['pool', 'acker', 'reader'])(
  'past the restart budget of the %s the runtime stops, says why and holds nothing',
  async (actor) => {
    const { runtime, queue } = await holdJobs({ tuning: { maxRestarts: 1 } });
    const seen = record(runtime);
    const successor = nextThread();
    await endActors(runtime, actor);
    await (await successor).terminate();
    await expect.poll(() => runtime.health().status).toBe('failed');
    const why = new RegExp(`thread of the ${actor} ended.* more than 1 times within 60000 ms`);
    expect(runtime.health().problems).toEqual([expect.stringMatching(why)]);
    expect(seen.error.at(-1)).toMatchObject({
      code: 'ACTOR_FAILED',
      message: expect.stringMatching(why),
    });
    await untilCounts(queue, { waiting: 5 });
    await runtime.stop();
  },
);

test('deaths that are further apart than the window do not add up', async () => {
  const tuning = { maxRestarts: 1, restartWindowMs: 1 };
  const runtime = await newScope().start({ roles: ['promoter'], tuning });
  for (let deaths = 0; deaths < 3; deaths++) {
    await endActors(runtime, 'promoter');
    await expect.poll(() => runtime.health().status).toBe('running');
  }
  expect((await runtime.stats()).actors.promoter.restarts).toBe(3);
});
