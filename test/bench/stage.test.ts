import { expect, test } from 'vitest';
import { drainBacklog } from '../../bench/passes.js';
import { payload } from '../../bench/payload.js';
import { sampleScenario } from '../../bench/sampling.js';
import { Stage } from '../../bench/stage.js';
import { useRedis } from '../support/redis.js';

const scope = useRedis();

function server() {
  const { redis: url, raw } = scope();
  return { url, redis: raw() };
}

/** Drains a backlog that should have been the jobs 0, 1 and 2. */
function drainOf(numbers, settings = {}) {
  const side = { library: 'floor', warmUp: 1, jobs: 2, ...settings };
  return Stage.play(server(), side, async (stage) => {
    await stage.queues[0].addBulk(numbers.map((n) => payload(n)));
    return drainBacklog(stage, stage.spawn());
  });
}

test('fails a pass in which one job ran in place of another', async () => {
  await expect(drainOf([0, 2, 2])).rejects.toThrow(
    '2 of 3 jobs ran the wrong number of times: job 1 ran 0 times, expected 1',
  );
});

test('fails a pass in which a job never ran', async () => {
  await expect(drainOf([0, 1], { patienceMs: 200 })).rejects.toThrow(/only \d of \d runs happened/);
});

test('fails a pass that leaves a job in Redis', async () => {
  const side = { library: 'floor', warmUp: 0, jobs: 1 };
  const pass = Stage.play(server(), side, async (stage) => {
    await stage.fill(0, 1);
    const worker = stage.spawn();
    await worker.call('work');
    await stage.finish(worker);
    // The floor's loop has ended, having found the stream empty.
    await stage.fill(0, 1);
    stage.side.patienceMs = 50;
    await stage.finish(worker);
  });
  await expect(pass).rejects.toThrow('1 jobs were never acknowledged');
});

test('takes samples in turn, and repeats a pass until its sample lasts a second', async () => {
  const order = [];
  const scenario = {
    settings: { library: 'floor', warmUp: 0, jobs: 60 },
    sides: { quick: { seconds: 0.6 }, slow: { seconds: 2 } },
    pass({ side }) {
      order.push(side.name);
      return { jobs: side.jobs, seconds: side.seconds, peakMemoryMb: order.length };
    },
  };

  const { quick, slow } = await sampleScenario(scenario, server(), { samples: 2, scale: 1 });

  expect(order).toEqual(['quick', 'quick', 'slow', 'quick', 'quick', 'slow']);
  expect(quick.samples[0]).toEqual({ jobs: 120, seconds: 1.2, peakMemoryMb: 2 });
  expect(quick.figures.jobsPerSecond.median).toBeCloseTo(100);
  expect(slow.figures.peakMemoryMb).toEqual({ median: 4.5, min: 3, max: 6 });
});

test.each([0, 9, 10, 209_999])('gives job %i a payload of 80 bytes', (n) => {
  expect(JSON.stringify(payload(n))).toHaveLength(80);
});
