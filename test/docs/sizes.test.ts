import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { range } from '../support/jobs.js';
import { useRedis } from '../support/redis.js';

const newScope = useRedis();
const reference = readFileSync(new URL('../../docs/reference.md', import.meta.url), 'utf8');

function rowOf(what) {
  const [, most, code] = new RegExp(`^\\| ${what} +\\| ([\\d,]+) [^|]*\\| \`(\\w+)\``, 'm').exec(
    reference,
  );
  return { most: Number(most.replaceAll(',', '')), code };
}

/** Mostly of two-byte characters, so that a count of characters would not do. */
const text = (bytes) => 'é'.repeat(bytes >> 1) + 'x'.repeat(bytes & 1);
const nested = (levels) => range(levels).reduce((inner) => [inner], 0);
/** A long string is stored with five bytes before it. */
const encodedIn = (bytes) => text(bytes - 5);

const USES = {
  Payload: ({ queue }, size) => queue.add('job', encodedIn(size)),
  Nesting: ({ queue }, size) => queue.add('job', nested(size)),
  'Job name': ({ queue }, size) => queue.add(text(size)),
  Id: ({ queue }, size) => queue.add('job', 0, { id: text(size) }),
  Key: ({ queue }, size) => queue.add('job', 0, { key: text(size) }),
  'Dedupe key': ({ queue }, size) =>
    queue.add('job', 0, { dedupe: { mode: 'unique', key: text(size) } }),
  'Queue name': async ({ client }, size) => client.queue(text(size)).add('job'),
  'Group name': ({ queue }, size) => queue.groups.create(text(size)),
  Prefix: ({ scope }, size) => scope.connect({ prefix: text(size) }),
};

describe('the size in the reference', () => {
  it.each(Object.keys(USES))('for %s is accepted, and one more is refused', async (what) => {
    const { most, code } = rowOf(what);
    const scope = newScope();
    const client = await scope.connect();
    const given = { scope, client, queue: client.queue('q') };
    await expect(USES[what](given, most + 1)).rejects.toMatchObject({ code });
    expect(await client.listQueues()).toEqual([]);
    await expect(USES[what](given, most)).resolves.toBeTruthy();
  });
});
