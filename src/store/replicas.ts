import type { Command } from './connection.js';
import { onNodeOf } from './open-client.js';

export interface ReplicaWait {
  /** How many replicas must have a job before its add resolves. */
  count: number;
  /** How long they have to confirm it. */
  timeoutMs: number;
}

/**
 * Runs a write to `key`, and gives how many replicas confirmed it. WAIT covers only the writes of
 * its own socket, so the two are one command, and are sent again together.
 */
export function replicated<T>(
  write: Command<T>,
  key: string,
  { count, timeoutMs }: ReplicaWait,
): Command<[reply: T, replicas: number]> {
  return {
    bytes: write.bytes,
    blockMs: timeoutMs,
    // One after the other, since a script that Redis has forgotten takes a second command.
    send: (client) =>
      onNodeOf(client, key, async (node) => [
        await write.send(node),
        await node.wait(count, timeoutMs),
      ]),
  };
}
