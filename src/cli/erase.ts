import type { Session } from '../client/session.js';
import { ERASE_START, eraseKeys, type ErasePosition } from '../store/erase.js';
import { withProgress } from './terminal/progress.js';

/** Deletes every key that begins with `start`. It has to look through all of the database. */
export function erase(session: Session, start: string): Promise<void> {
  return withProgress('Deleting keys, step', undefined, async (progress) => {
    for (let at: ErasePosition | undefined = ERASE_START; at; progress.done++) {
      at = await session.run(eraseKeys(start, at));
    }
  });
}
