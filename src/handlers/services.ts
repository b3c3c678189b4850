import { createRequire } from 'node:module';
import type { MessagePort } from 'node:worker_threads';
import type { Logger } from 'pino';
import type { QueueSetup } from '../actors/actor.js';
import type { ErrandReply } from '../actors/messages.js';
import { PendingErrands } from '../actors/pending-errands.js';
import type { AddOptions } from '../jobs/add-options.js';
import { MAX_PACKED_BYTES } from '../limits.js';
import { LEVELS, type Outlet } from '../observe/outlet.js';
import { reviveError } from '../wire/error-info.js';
import type { ThreadErrand, ThreadToPool } from './protocol.js';

// Loaded when first used, and at once, so that a payload is encoded before its caller changes it.
const require = createRequire(import.meta.url);

/** What a thread does for its jobs beside running them: logs, and errands to Redis. */
export class Services {
  private root: Logger | undefined;
  private readonly errands = new PendingErrands();

  constructor(
    private readonly port: MessagePort,
    readonly outlet: Outlet,
    private readonly queues: QueueSetup[],
    private readonly inRunner: boolean,
  ) {}

  get logger(): Logger {
    if (this.root) return this.root;
    const { pino } = require('pino') as typeof import('pino');
    const level = Object.entries(LEVELS).find(([, value]) => value >= this.outlet.logLevel)?.[0];
    const options = { level: level ?? 'silent', base: null, timestamp: false };
    return (this.root = pino(options, { write: (line) => this.outlet.line(line) }));
  }

  async enqueue(
    ticket: number,
    queue: string,
    name: string,
    data: unknown,
    options?: AddOptions,
  ): Promise<unknown> {
    const { prepareEnqueue } = require('../jobs/prepare.js') as typeof import('../jobs/prepare.js');
    if (this.inRunner) {
      // The queue's own limit is for the runtime to apply.
      const job = prepareEnqueue(queue, name, data, options, MAX_PACKED_BYTES);
      return this.errand({ type: 'enqueue', queue, job, ticket, options: JSON.stringify(options) });
    }
    const maxPayloadBytes = this.queues.find((known) => known.name === queue)?.maxPayloadBytes;
    const job = prepareEnqueue(queue, name, data, options, maxPayloadBytes);
    return this.errand({ type: 'enqueue', queue, job });
  }

  errand(errand: ThreadErrand): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const id = this.errands.add(({ value, error }) =>
        error ? reject(reviveError(error)) : resolve(value),
      );
      this.port.postMessage({ type: 'errand', id, errand } satisfies ThreadToPool);
    });
  }

  answer(reply: ErrandReply): void {
    this.errands.answer(reply);
  }
}
