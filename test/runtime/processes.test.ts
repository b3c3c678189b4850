import { expect, test } from 'vitest';
import { newLedger } from '../support/ledger.js';
import { useRedis } from '../support/redis.js';
import { startWorker } from '../support/worker.js';

const newScope = useRedis();

test('a process ends by itself after stop()', async () => {
  const [scope, ledger] = [newScope(), newLedger()];
  const worker = await startWorker(scope, { queues: { q: { handlers: ledger.handlers } } });
  await (await scope.connect()).queue('q').add('wait', {});
  await ledger.waitFor('start');
  ledger.open();
  await worker.call('stop');
  expect(await worker.exited).toEqual({ code: 0, signal: null });
  expect(ledger.ids('end')).toHaveLength(1);
});
