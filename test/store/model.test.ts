import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { QueueStore } from '../../dist/store/queue-store.js';
import { Holder, storeConnection } from '../support/holder.js';
import { useRedis } from '../support/redis.js';
import { Model } from './model/model.js';
import { STEPS, anyRun } from './model/steps.js';

const newScope = useRedis();

// For a longer search: MODEL_SEED=2 MODEL_RUNS=500 npx vitest run test/store/model.test.ts
const seed = Number(process.env.MODEL_SEED ?? 1);
const numRuns = Number(process.env.MODEL_RUNS ?? 20);

const STATES = ['waiting', 'delayed', 'active', 'dead', 'completed'];
/** The keys that an empty queue may keep for ever. None grows with the number of jobs. */
const LASTING = /^(meta|receipts|wake|events|stream:\d)$/;

/** While `resending.on`, every command that has a receipt is sent twice, as after a lost reply. */
function resendOnDemand() {
  const resending = { on: false };
  const { script } = QueueStore.prototype;
  const spy = vi.spyOn(QueueStore.prototype, 'script').mockImplementation(function (...args) {
    const command = script.apply(this, args);
    if (!resending.on || !args[3]) return command;
    return { ...command, send: (client) => command.send(client).then(() => command.send(client)) };
  });
  onTestFinished(() => spy.mockRestore());
  return resending;
}

function summary(job) {
  if (!job) return null;
  const { id, name, data, state, attempt, failures, progress, reason, result } = job;
  return { id, name, data, state, attempt, failures: failures.length, progress, reason, result };
}

async function expectAgreement({ model, queue }) {
  const ids = [...model.ids];
  const [counts, lists, jobs] = await Promise.all([
    queue.counts(),
    Promise.all(STATES.map((state) => queue.list({ state, limit: 1000 }))),
    Promise.all(ids.map((id) => queue.getJob(id))),
  ]);
  expect(counts).toEqual(model.counts);
  expect(jobs.map(summary)).toEqual(ids.map((id) => model.view(id)));
  // The model has each job in one state, so equal lists show that Redis has too.
  const byId = (a, b) => (a.id < b.id ? -1 : 1);
  expect(lists.map((page) => page.jobs.map(summary).sort(byId))).toEqual(
    STATES.map((state) =>
      model
        .inState(state)
        .sort(byId)
        .map(({ id }) => model.view(id)),
    ),
  );
}

/** Runs every job that is left to its end, in the ordinary ways. */
async function finish(world) {
  const run = (kind, input = {}) => STEPS[kind][2](world, input);
  await run('hasten');
  await run('replay');
  while (world.model.inState('waiting').length > 0) {
    await run('take', { holder: 0, count: 100, suspect: true });
  }
  const at = Array.from(world.model.at('held').keys());
  while (world.model.at('held').length > 0) await run('ack', { owner: 0, at });
  for (const holder of world.holders) await holder.renew([]);
  await expectAgreement(world);
}

async function leftovers(raw, base) {
  const left = [];
  for (const key of await raw.keys(`${base}*`)) {
    const part = key.slice(base.length);
    const isClear = part.startsWith('stream:') ? (await raw.xlen(key)) === 0 : LASTING.test(part);
    if (!isClear && (await raw.pttl(key)) < 0) left.push(part);
  }
  return left;
}

it(
  'keeps every job in one state through random steps, and leaves nothing behind',
  async () => {
    const scope = newScope();
    const [client, raw, connection] = [await scope.connect(), scope.raw(), storeConnection(scope)];
    const resending = resendOnDemand();
    let runs = 0;
    const property = fc.asyncProperty(anyRun, async ({ without, crowd, steps }) => {
      const store = QueueStore.of(scope.prefix, `q${++runs}`);
      const world = {
        model: new Model(),
        queue: client.queue(store.queue),
        holders: [0, 1, 2].map(() => new Holder(connection, store)),
        delivered: [],
        nextValue: 0,
      };
      for (const step of steps) {
        const { waiting, delayed, active } = world.model.counts;
        if (step.kind === 'add' ? waiting + delayed + active >= crowd : without.includes(step.kind))
          continue;
        resending.on = step.resend;
        await STEPS[step.kind][2](world, step);
        await expectAgreement(world);
      }
      await finish(world);
      expect(await leftovers(raw, store.base)).toEqual([]);
      expect(await raw.hlen(`${store.base}meta`)).toBeLessThan(12);
    });
    await fc.assert(property, { seed, numRuns, unbiased: true });
  },
  6000 * numRuns,
);
