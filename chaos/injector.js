import { FAULTS } from './faults.js';
import { planRounds } from './plan.js';

const HEAL_MS = 60_000;
const RESUME_MS = 10_000;

/** Plays a seed's faults against the rig, while it lets the jobs out evenly between them. */
export class Injector {
  /** The faults that are over. */
  injected = [];
  #turns = new Map();

  constructor(rig, traffic, seed, faults) {
    Object.assign(this, { rig, traffic, seed, faults });
  }

  async play(onRound) {
    const { rig, traffic } = this;
    for (const { burst, timed } of planRounds(this.seed, this.faults)) {
      await Promise.all(burst.map((fault) => this.#inject(fault)));
      await this.#heal();
      const { kind, until } = await this.#inject(timed);
      if (kind === 'killRedis')
        await rig.until(() => traffic.endings.at(-1)?.at > until, RESUME_MS);
      await this.#heal();
      onRound();
    }
  }

  async #inject(fault) {
    const { rig, traffic } = this;
    const { kind, timed } = fault;
    const member = rig.members[fault.member];
    const surge = () => {
      traffic.release(1 / (this.faults + 1));
      return rig.sleep(fault.intoSurgeMs);
    };
    await rig.sleep(fault.afterMs);
    const { uses, inject } = FAULTS[kind];
    const earlier = this.#turns.get(uses(member)) ?? Promise.resolve();
    const turn = earlier.then(() => inject({ rig, member, surge }, fault));
    this.#turns.set(uses(member), turn);
    const record = { kind, timed, ...(await turn) };
    this.injected.push(record);
    return record;
  }

  async #heal() {
    const { rig, injected } = this;
    const quiet = () => !injected.some(({ lingersUntil }) => lingersUntil > Date.now());
    let problems;
    const healthy = async () => {
      const healths = await Promise.all(rig.workers.map((worker) => worker.call('health')));
      problems = healths.filter((health) => !health?.ok);
      return problems.length === 0 && quiet();
    };
    if (await rig.until(healthy, HEAL_MS)) return;
    throw new Error(`A worker is unwell ${HEAL_MS} ms after a fault: ${JSON.stringify(problems)}`);
  }
}
