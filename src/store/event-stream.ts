/** Reads a group's bounded stream of events. */
import type { Command } from './connection.js';
import type { QueueStore } from './queue-store.js';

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
