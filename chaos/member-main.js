// The program of a worker or of the producer.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, startRuntime } from '../dist/index.js';
import { endActors } from '../test/support/threads.js';
import { QUEUE, clientSettings, workerSettings } from './settings.js';
import { jobOf } from './workload.js';

const [role, redis] = process.argv.slice(2);

async function onceRedisAnswers(start) {
  for (;;) {
    try {
      return await start();
    } catch (error) {
      if (error.code !== 'REDIS_UNAVAILABLE') throw error;
      await sleep(50);
    }
  }
}

async function producer() {
  const queue = (await onceRedisAnswers(() => connect(clientSettings(redis)))).queue(QUEUE);
  return {
    /** Gives the ids, or nothing if Redis was away, so that the jobs may or may not exist. */
    async add(seed, from, count) {
      const jobs = Array.from({ length: count }, (_, index) => jobOf(seed, from + index));
      try {
        return (await queue.addBulk(jobs)).map(({ id }) => id);
      } catch (error) {
        if (error.code !== 'REDIS_UNAVAILABLE') throw error;
      }
    },
  };
}

async function worker() {
  const runtime = await onceRedisAnswers(() => startRuntime(workerSettings(redis, role)));
  const orders = new BroadcastChannel('end a handler thread');
  return {
    health: () => runtime.health(),
    holding: async () => (await runtime.stats()).actors.pool.mailbox,
    async endActors(...actors) {
      while ((await endActors(runtime, ...actors)) === 0) await sleep(10);
    },
    async endHandlerThread() {
      const claimed = new Int32Array(new SharedArrayBuffer(4));
      while (Atomics.load(claimed, 0) === 0) {
        orders.postMessage(claimed);
        await sleep(20);
      }
    },
  };
}

process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
const commands = await (role === 'producer' ? producer() : worker());
process.on('message', async ({ id, method, args }) => {
  process.send({ id, value: await commands[method](...args) });
});
process.send({ id: 0 });
