import { describe, expect, it } from 'vitest';
import { ReplicaError } from '../../dist/index.js';
import { loadScript } from '../../dist/store/scripts.js';
import { fill, idsOf, worked } from '../client/queues.js';
import { scopeOn } from '../support/redis.js';
import { HOST, proxyTo, startNode, until, untilReplicated } from '../support/topologies.js';

const PATIENT = { waitForReplicas: { count: 1, timeoutMs: 30_000 } };
const HASTY = { waitForReplicas: { count: 1, timeoutMs: 50 } };

/** The replica follows through `link`, and clients come through `proxy`. */
async function replicatedPair() {
  const primary = await startNode();
  const [link, proxy] = [await proxyTo(primary.url), await proxyTo(primary.url)];
  const replica = await startNode(['--replicaof', HOST, String(link.port)]);
  await untilReplicated(primary);
  return { primary, replica, link, proxy, scope: scopeOn(proxy.url) };
}

describe('waitForReplicas', () => {
  it('resolves an add only once a replica has the job, and holds up no other call', async () => {
    const { primary, replica, link, scope } = await replicatedPair();
    const queue = (await scope.connect(PATIENT)).queue('q');
    link.refuse();
    let added;
    const adding = queue.add('job').then((result) => (added = result));
    await until(async () => /flags=b .*cmd=wait/.test(await primary.raw.client('LIST')));
    expect([(await queue.counts()).waiting, added]).toEqual([1, undefined]);
    link.restore();
    await adding;
    expect(await replica.raw.hexists(scope.key('q', 'jobs'), added.id)).toBe(1);
  });

  it('does not take a resent add for confirmed because its new connection wrote nothing', async () => {
    const { primary, link, proxy, scope } = await replicatedPair();
    const queue = (await scope.connect(HASTY)).queue('q');
    link.blackHole();
    const dropped = proxy.dropReply(await primary.raw.script('LOAD', loadScript('add').source));
    const error = await queue.add('job', 1, { id: 'a' }).catch((error) => error);
    await dropped;
    expect(error).toBeInstanceOf(ReplicaError);
    expect(error).toMatchObject({
      code: 'NOT_REPLICATED',
      added: [{ id: 'a', created: true }],
      message: expect.stringContaining('"a" is on the primary and will run, but 0 of 1 replicas'),
    });
    expect(await queue.counts()).toMatchObject({ waiting: 1 });
  });

  it('stores the whole of a bulk that goes unconfirmed, and waits once', async () => {
    const { url, raw } = await startNode();
    const queue = (await scopeOn(url).connect(HASTY)).queue('q');
    await raw.config('RESETSTAT');
    const { added } = await fill(queue, 1200).catch((error) => error);
    expect(idsOf((await queue.list({ state: 'waiting', limit: 2000 })).jobs)).toEqual(idsOf(added));
    expect(await raw.info('commandstats')).toContain('cmdstat_wait:calls=1,');
  });

  it('holds for the jobs that a handler enqueues', async () => {
    const scope = scopeOn((await startNode()).url);
    await worked(scope, { maxAttempts: 1 }, HASTY);
    const queue = (await scope.connect()).queue('q');
    await expect(queue.addAndWait('enqueue', ['next', 'child'])).rejects.toMatchObject({
      cause: { code: 'NOT_REPLICATED' },
    });
  });

  it.each([{ count: 1 }, { count: 0, timeoutMs: 1 }, { count: 1, timeoutMs: 0 }])(
    'refuses %j',
    async (waitForReplicas) => {
      const connecting = scopeOn((await startNode()).url).connect({ waitForReplicas });
      await expect(connecting).rejects.toThrow(/^waitForReplicas\.(count|timeoutMs): /);
    },
  );
});
