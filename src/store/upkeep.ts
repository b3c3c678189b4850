import type { Command } from './connection.js';
import type { QueueStore } from './queue-store.js';

export interface Findings {
  /** Changes when the queue's data has been lost. */
  epoch: string;
  /** Jobs whose entries something else deleted, and whose ids went to the DLQ. */
  deleted: number;
  /** The new name of a key that was of the wrong type, or ''. */
  setAside: string;
  again: boolean;
}

export function upkeep(store: QueueStore): Command<Findings> {
  type Reply = [Buffer, number, Buffer, number];
  return store.script('upkeep', [], ([epoch, deleted, setAside, again]: Reply) => ({
    epoch: epoch.toString(),
    deleted,
    setAside: setAside.toString(),
    again: again === 1,
  }));
}
