import type { MessagePort, Worker } from 'node:worker_threads';
import type { Endpoint } from 'comlink';
import adapter from 'comlink/dist/umd/node-adapter.js';

/** comlink's adapter for Node, whose published types do not match how it is exported. */
export const comlinkEndpoint = adapter as unknown as (port: MessagePort | Worker) => Endpoint;
