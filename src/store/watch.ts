/** How a client that waits for jobs learns that they have ended. */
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
