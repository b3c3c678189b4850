import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { QueueStore } from '../../dist/store/queue-store.js';
import { counts, fill } from '../client/queues.js';
import { Holder, storeConnection } from '../support/holder.js';
import { scopeOn } from '../support/redis.js';
import { startCluster } from '../support/topologies.js';
import { aclFor, createUser } from './acl.js';
import { tourFeatures } from './tour.js';

const stops = [];
let cluster;
beforeAll(async () => {
  cluster = await startCluster((stop) => stops.push(stop));
});
afterAll(() => Promise.all(stops.map((stop) => stop())));

describe('a Cluster of three primaries', () => {
  it('has every feature, for a user with the documented ACL', async () => {
    const redis = { cluster: [] };
    const scope = scopeOn(redis);
    for (const { raw, url } of cluster.nodes) {
      redis.cluster.push(await createUser(raw, url, [...aclFor(scope.prefix), '+cluster|slots']));
    }
    const lines = await tourFeatures(scope);
    expect(lines.filter(({ level, jobId }) => level > 30 && !jobId)).toEqual([]);
    const sizes = await Promise.all(cluster.nodes.map(({ raw }) => raw.dbsize()));
    expect(sizes.filter((size) => size > 0).length).toBeGreaterThan(1);
  });

  it('keeps odd prefixes, queues and groups apart', async () => {
    const scope = scopeOn(cluster.redis);
    const connection = storeConnection(scope);
    const names = [
      'a',
      'A',
      'a:b',
      'a%3Ab',
      'b',
      ':',
      '{a}',
      '}',
      '{}',
      'a}:g:b',
      '*',
      'a,b',
      ' a ',
      '%',
      'очередь',
      '队列🙂',
      '\u00e9',
      'e\u0301',
      '__proto__',
      'é'.repeat(128),
    ];
    const places = [
      ...['p', 'p:a', 'p:', 'п *'].flatMap((prefix) =>
        names.map((name) => [prefix, name, 'default']),
      ),
      ...names.map((group) => ['p', 'grouped', group]),
    ];
    const clients = {};
    for (const [prefix, name, group] of places) {
      clients[prefix] ??= await scope.connect({ prefix });
      await clients[prefix].queue(name).groups.create(group);
    }
    for (const [prefix, name, group] of places) {
      if (group === 'default') await clients[prefix].queue(name).add('job');
    }
    await clients.p.queue('grouped').add('job');

    for (const [prefix, name, group] of places) {
      const holder = new Holder(connection, QueueStore.of(prefix, name, group));
      await holder.ack(await holder.take(10));
      expect(await clients[prefix].queue(name, { group }).counts()).toEqual(
        counts({ completed: 1 }),
      );
    }
    expect(await clients['p:a'].listQueues()).toEqual([...names].sort());
    expect(await clients.p.queue('grouped').groups.list()).toEqual(['default', ...names]);
  });

  it("sends WAIT to the queue's own node", async () => {
    const scope = scopeOn(cluster.redis);
    const client = await scope.connect({ waitForReplicas: { count: 1, timeoutMs: 1 } });
    for (const name of ['a', 'b', 'c', 'd']) {
      for (const { raw } of cluster.nodes) await raw.config('RESETSTAT');
      await expect(fill(client.queue(name), 1)).rejects.toThrow('0 of 1 replicas');
      const home = await cluster.homeOf(scope.key(name, 'meta'));
      for (const node of cluster.nodes) {
        expect((await node.raw.info('commandstats')).includes('cmdstat_wait')).toBe(node === home);
      }
    }
  });

  it('says so when one of its nodes is given as a single server', async () => {
    const scope = scopeOn(undefined);
    const home = await cluster.homeOf(`{${scope.prefix}:}`);
    const redis = cluster.nodes.find((node) => node !== home).url;
    await expect
      .poll(() => scope.connect({ redis, commandTimeoutMs: 100 }).catch(String))
      .toContain('{ cluster: [url] }');
  });
});
