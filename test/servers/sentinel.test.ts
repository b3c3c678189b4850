import { describe, expect, it } from 'vitest';
import { underLoad } from '../redis/load.js';
import { scopeOn } from '../support/redis.js';
import {
  HOST,
  proxyTo,
  startNode,
  startSentinel,
  until,
  untilReplicated,
} from '../support/topologies.js';

const follow = (primary) => startNode(['--replicaof', HOST, String(primary.port)]);
const through = (...sentinels) => ({
  sentinels: sentinels.map(({ port }) => ({ host: HOST, port })),
  name: 'main',
});

async function watched() {
  const primary = await startNode();
  const replica = await follow(primary);
  await untilReplicated(primary);
  const sentinel = await startSentinel(primary);
  await until(async () => (await sentinel.raw.sentinel('REPLICAS', 'main'))[0]?.includes('ok'));
  const promoted = () =>
    until(async () => {
      const [, port] = await sentinel.raw.sentinel('GET-MASTER-ADDR-BY-NAME', 'main');
      return Number(port) === replica.port;
    });
  return { primary, replica, sentinel, promoted };
}

describe('Sentinel', () => {
  it('loses no confirmed job when the primary is killed under load', async () => {
    const { primary, replica, sentinel, promoted } = await watched();
    const waitForReplicas = { count: 1, timeoutMs: 1000 };
    const load = await underLoad(scopeOn(through(sentinel)), { waitForReplicas });
    await primary.kill();
    await expect.poll(() => load.runtime.health().ok).toBe(false);
    await promoted();
    await follow(replica);
    await load.goesOn();
    expect((await load.finish()).lost).toEqual([]);
  });

  it('leaves a primary that was failed over, though it still takes writes', async () => {
    const { replica, sentinel, promoted } = await watched();
    const scope = scopeOn(through(sentinel));
    const queue = (await scope.connect({ commandTimeoutMs: 30_000 })).queue('q');
    await until(async () => /cmd=subscribe/.test(await sentinel.raw.client('LIST')));
    await until(() => sentinel.raw.sentinel('FAILOVER', 'main').catch(() => false));
    await promoted();
    const landsOnNew = async () =>
      replica.raw.hexists(scope.key('q', 'jobs'), (await queue.add('job')).id);
    // Sentinel itself demotes the old primary, and closes its clients, only after 8 s.
    await expect.poll(landsOnNew, { timeout: 7000 }).toBe(1);
  });

  it('goes on while all sentinels are down, and reconnects when one is back', async () => {
    const primary = await startNode();
    const sentinel = await startSentinel(primary);
    const gates = [await proxyTo(sentinel.url), await proxyTo(sentinel.url)];
    const load = await underLoad(scopeOn(through(...gates)));
    gates[0].blackHole();
    gates[1].refuse();
    await load.goesOn();
    await primary.raw.client('KILL', 'TYPE', 'normal');
    await expect.poll(() => load.runtime.health().problems.join()).toContain('no sentinel named');
    gates[1].restore();
    await load.goesOn();
    expect(await load.finish()).toEqual({ lost: [], repeated: [] });
  });

  it('says when no sentinel knows the name', async () => {
    const redis = { ...through(await startSentinel(await startNode())), name: 'mian' };
    await expect
      .poll(() => scopeOn(redis).connect({ commandTimeoutMs: 100 }).catch(String))
      .toContain('No such master');
  });
});
