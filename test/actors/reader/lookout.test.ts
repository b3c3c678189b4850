import { expect, test } from 'vitest';
import { range } from '../../support/jobs.js';
import { newLedger, writeHandlers } from '../../support/ledger.js';
import { ownRedis } from '../../support/redis.js';

test('many queues share two connections, and each is still woken by its jobs', async () => {
  const scope = await ownRedis();
  const handlers = writeHandlers(newLedger(), 'export const echo = (job) => job.data;');
  const names = range(30).map((n) => `q${n}`);
  const runtime = await scope.start({
    topology: 'compact',
    threads: 1,
    // Without a wake-up, a job would wait for longer than the test may take.
    tuning: { blockMs: 60_000 },
    queues: Object.fromEntries(names.map((name) => [name, { handlers }])),
  });
  for (const name of [...names, ...names.toReversed()]) {
    expect(await runtime.queue(name).addAndWait('echo', name, { waitTimeoutMs: 20_000 })).toBe(
      name,
    );
  }

  const limited = runtime.queue('q7');
  await limited.setLimits({ rate: { max: 1, perMs: 50 } });
  const paced = range(3).map((n) => limited.addAndWait('echo', n, { waitTimeoutMs: 20_000 }));
  expect(await Promise.all(paced)).toEqual([0, 1, 2]);

  const clients = await scope.raw().client('LIST');
  expect(clients.match(/name=troupe-(intake|lookout) /g)).toHaveLength(2);
});
