import { describe, expect, it } from 'vitest';
import { underLoad } from '../redis/load.js';
import { scopeOn } from '../support/redis.js';
import {
  CLUSTER_ARGS,
  HOST,
  isClusterUp,
  moveSlot,
  startCluster,
  startNode,
  until,
  untilReplicated,
} from '../support/topologies.js';

describe('a Cluster under load', () => {
  it("runs each job once while a queue's slot moves away and back, and other queues go on", async () => {
    const cluster = await startCluster();
    const scope = scopeOn(cluster.redis);
    const load = await underLoad(scope);
    const key = scope.key('q', 'meta');
    const [slot, home] = [await cluster.slotOf(key), await cluster.homeOf(key)];
    const away = cluster.nodes.find((node) => node !== home);
    async function midway() {
      await expect.poll(() => load.runtime.health().problems.join()).toMatch(/ASK|TRYAGAIN/);
      expect(await load.runtime.queue('idle').addAndWait('echo', 1)).toBe(1);
    }
    await moveSlot(cluster, slot, home, away, midway);
    await load.goesOn();
    expect(await home.raw.cluster('COUNTKEYSINSLOT', slot)).toBe(0);
    await moveSlot(cluster, slot, away, home, midway);
    await load.goesOn();
    expect(await load.finish()).toEqual({ lost: [], repeated: [] });
  });

  it('loses no confirmed job when a primary is killed and its replica takes over', async () => {
    const cluster = await startCluster();
    const scope = scopeOn(cluster.redis);
    const primary = await cluster.homeOf(scope.key('q', 'meta'));
    const replica = await startNode(CLUSTER_ARGS);
    const id = await primary.raw.cluster('MYID');
    for (const { port } of cluster.nodes) await replica.raw.cluster('MEET', HOST, port);
    await until(() => replica.raw.cluster('REPLICATE', id).catch(() => false));
    await untilReplicated(primary, scope.key('q', 'replicated'));
    await until(() => isClusterUp(replica));

    const load = await underLoad(scope, { waitForReplicas: { count: 1, timeoutMs: 1000 } });
    await primary.kill();
    await expect.poll(() => load.runtime.health().ok).toBe(false);
    await replica.raw.cluster('FAILOVER', 'TAKEOVER');
    // The new primary has no replica, so its adds go unconfirmed until it gets one.
    const next = await startNode(CLUSTER_ARGS);
    await next.raw.cluster('MEET', HOST, replica.port);
    const newId = await replica.raw.cluster('MYID');
    await until(() => next.raw.cluster('REPLICATE', newId).catch(() => false));
    await load.goesOn();
    expect((await load.finish()).lost).toEqual([]);
  });
});
