import { expect } from 'vitest';

export const HOUR = 3_600_000;

/** A runtime that only fires the schedules of the queue `q`, so that their jobs stay to be counted. */
export const SCHEDULER = { roles: ['scheduler'], queues: { q: {} } };

/** The queue `q`, and ways to look at its schedules and change what is stored behind their back. */
export async function openSchedules(scope, options = {}) {
  const queue = (await scope.connect()).queue('q', options);
  const raw = scope.raw();
  const key = (part) => scope.key('q', part);
  const info = async (name) => (await queue.schedules.list()).find((found) => found.key === name);
  return {
    queue,
    raw,
    key,
    info,
    /** How many jobs of a name are waiting. */
    jobs: async (name) => (await queue.list({ state: 'waiting', name, limit: 1000 })).jobs.length,
    /** Waits until a schedule has run its course. */
    ended: (name) => expect.poll(async () => (await info(name)).nextRunAt).toBeNull(),
    /** Stores a schedule as it would be if its next run were at a past time, with further edits. */
    async plant(name, nextRunAt, edit = () => {}) {
      const stored = { ...JSON.parse(await raw.hget(key('schedules'), name)), nextRunAt };
      edit(stored);
      await raw
        .multi()
        .hset(key('schedules'), name, JSON.stringify(stored))
        .zadd(key('schedules:due'), nextRunAt, name)
        .publish(key('scheduler'), 'changed')
        .exec();
    },
    /** The lock of a role: the name of its holder, and when it runs out. */
    async lock(role) {
      const [until, holder] = (await raw.hget(key('meta'), `leader:${role}`))?.split(' ') ?? [];
      return { holder, until: Number(until) };
    },
  };
}
