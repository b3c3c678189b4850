import { randomBytes } from 'node:crypto';
import type { PackedArguments } from '../wire/resp.js';
import type { Command, Connection } from './connection.js';
import { ALL_GROUPS, DEFAULT_GROUP, escapeName, groupBase, queueBase } from './keys.js';
import type { Client } from './open-client.js';
import { PackedCommand } from './packed-command.js';
import { loadScript } from './scripts.js';

export type Argument = string | number | Buffer;

/**
 * Makes a script safe to resend: Redis remembers the reply to each caller's last call. A caller
 * therefore has one command in flight for a queue at a time.
 */
export class Caller {
  readonly name: string = randomBytes(12).toString('base64url');
  sequence = 0;
}

/** The keys of one queue, seen from one of its groups or from all of them. */
export class QueueStore {
  readonly base: string;
  readonly groupBase: string;
  private readonly metaKey: string;
  private readonly guardKey: string;

  private constructor(
    readonly prefix: string,
    readonly queue: string,
    /** Escaped. */
    readonly group: string,
  ) {
    this.base = queueBase(prefix, queue);
    this.groupBase = groupBase(this.base, group);
    this.metaKey = `${this.base}meta`;
    this.guardKey = `${this.base}never`;
  }

  static of(prefix: string, queue: string, group: string = DEFAULT_GROUP): QueueStore {
    return new QueueStore(prefix, queue, escapeName(group));
  }

  get everyGroup(): QueueStore {
    return new QueueStore(this.prefix, this.queue, ALL_GROUPS);
  }

  /** A call of `src/lua/<name>.lua`. Strings in its reply arrive as buffers. */
  script<Reply, T = Reply>(
    name: string,
    args: Argument[],
    read: (reply: Reply) => T,
    caller?: Caller,
    packed: PackedArguments[] = [],
  ): Command<T> {
    const { sha, source } = loadScript(name);
    const receipt = caller ? [caller.name, ++caller.sequence] : ['', ''];
    const shared = [2, this.metaKey, this.guardKey, this.group, ...receipt];
    let bytes = 0;
    for (const argument of args) if (typeof argument === 'object') bytes += argument.length;
    for (const part of packed) bytes += part.bytes.length;
    const run = (client: Client, verb: string, script: string): Promise<Reply> =>
      client.sendCommand(
        new PackedCommand(verb, [script, ...shared, ...args], packed),
      ) as Promise<Reply>;
    return {
      bytes,
      send: (client) =>
        run(client, 'evalsha', sha).then(read, async (error: Error) => {
          if (!error.message.startsWith('NOSCRIPT')) throw error;
          return read(await run(client, 'eval', source));
        }),
    };
  }

  /** Forgets callers that will send no more. One that is not forgotten is cleared in time. */
  async retire(connection: Connection, callers: Caller[]): Promise<void> {
    const names = callers.filter(({ sequence }) => sequence > 0).map(({ name }) => name);
    if (names.length === 0 || connection.down) return;
    await connection
      .call({ send: (client) => client.call('hdel', [`${this.base}receipts`, ...names]) }, 250)
      .catch(() => undefined);
  }
}
