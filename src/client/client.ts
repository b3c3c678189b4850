import { createLogger } from '../observe/logger.js';
import { check } from '../options/check.js';
import type { AnyHandlers } from './job-types.js';
import { connectRule, type ConnectOptions, type QueueOptions } from './options.js';
import { Queue } from './queue.js';
import { Session } from './session.js';

/** Adds and inspects jobs. It starts no thread. */
export class Client implements AsyncDisposable {
  /** @internal */
  constructor(private readonly session: Session) {}

  /** A handle on a queue. Give the type of its handler module to have names and payloads checked. */
  queue<Handlers = AnyHandlers>(name: string, options: QueueOptions = {}): Queue<Handlers> {
    return new Queue(this.session, name, options);
  }

  /** Finishes the adds that were already made, and disconnects. */
  close(): Promise<void> {
    return this.session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function openClient(options: ConnectOptions): Promise<Client> {
  check(connectRule, options, '');
  const session = await Session.open(options, createLogger(options.logger));
  try {
    await session.verify();
  } catch (error) {
    await session.close();
    throw error;
  }
  return new Client(session);
}
