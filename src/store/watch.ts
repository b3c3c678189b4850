/** Learning how jobs end, and reading the event stream. */
import { ByteReader } from '../wire/bytes.js';
import type { Command } from './connection.js';
import type { View } from './inspect.js';
import type { QueueStore } from './queue-store.js';

export const UNFINISHED = 0;
export const UNKNOWN = -1;

/** A job that is dead or has a result; or the `EventKind` that ended it; or one of the above. */
export type Ending = View | number;

/** The reply may cover only the first of the ids. */
export function watch(store: QueueStore, ids: string[]): Command<Ending[]> {
  return store.script('watch', ids, (endings: Ending[]) => endings);
}

export function endingsChannel(store: QueueStore): string {
  return `${store.groupBase}ended`;
}

export function readEndings(message: Buffer): { kind: number; id: string }[] {
  const endings = [];
  for (const input = new ByteReader(message); !input.done;) {
    endings.push({ kind: input.u8(), id: input.text(2) });
  }
  return endings;
}

export interface EventEntry {
  id: string;
  events: Buffer;
}

/** The id of the newest entry, or '0-0'. */
export function newestEventEntry(store: QueueStore): Command<string> {
  return {
    send: async (client) =>
      (await client.xrevrange(eventsKey(store), '+', '-', 'COUNT', 1))[0]?.[0] ?? '0-0',
  };
}

/** The next entries after `after`, waiting up to `blockMs` for one. */
export function readEventEntries(
  store: QueueStore,
  after: string,
  blockMs: number,
): Command<EventEntry[]> {
  return {
    blockMs,
    async send(client) {
      const reply = await client.xreadBuffer(
        'COUNT',
        32,
        'BLOCK',
        blockMs,
        'STREAMS',
        eventsKey(store),
        after,
      );
      return (reply?.[0]?.[1] ?? []).map(([id, fields]) => ({
        id: id.toString(),
        events: fields[1]!,
      }));
    },
  };
}

function eventsKey(store: QueueStore): string {
  return `${store.groupBase}events`;
}
