/** `worker run --http`: the server for /metrics and /healthz. */
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { TroupeError } from '../../errors.js';
import { bracketed } from '../../options/address.js';

export interface Monitor {
  url: string;
  /** Until this is called, every request is answered with 503. */
  answerWith(listener: RequestListener): void;
  close(): void;
}

const MAX_CONNECTIONS = 256;

/** Listens before the runtime starts, so that a port that is taken costs no job an interruption. */
export async function listen(port: number, host: string = '127.0.0.1'): Promise<Monitor> {
  let answer: RequestListener = (_, response) => void response.writeHead(503).end('starting\n');
  const server = createServer((request, response) => answer(request, response));
  server.maxConnections = MAX_CONNECTIONS;
  const name = bracketed(host);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new TroupeError(
      'LISTEN_FAILED',
      `Cannot listen on ${name}:${port} (${code}). Give another port to --http, or address to --http-host.`,
    );
  }
  return {
    url: `http://${name}:${(server.address() as AddressInfo).port}`,
    answerWith: (listener) => (answer = listener),
    close: () => server.close().closeAllConnections(),
  };
}
