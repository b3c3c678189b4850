import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { afterAll, onTestFinished } from 'vitest';
import { FakePeer } from './fake-peer.js';
import { newLedger } from './ledger.js';
import { useRuntime } from './shared-runtime.js';

export const TOKEN = 'sesame-4f1c';
export const NO_BACKOFF = { delayMs: 0, jitterMs: 0 };

/** Connects to a runtime's frame server, and says nothing. */
export function dialIn(runtime, socket = connect(runtime.frameServer)) {
  onTestFinished(() => void socket.destroy());
  return new FakePeer(socket);
}

export function helloOf(fields = {}) {
  return { protocol_version: '2', token: TOKEN, ...fields };
}

/** Connects to a runtime's frame server, and waits to be welcomed. */
export async function join(runtime, hello, socket = undefined) {
  const peer = dialIn(runtime, socket);
  peer.send('hello', helloOf(hello));
  await peer.next('welcome');
  return peer;
}

/** A runner that listens on loopback. `onPeer` sees each connection. */
export async function listening(onPeer = (peer) => peer.serve(), port = 0) {
  const peers = [];
  const server = createServer((socket) => {
    peers.push(new FakePeer(socket));
    onPeer(peers.at(-1));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const close = () => {
    for (const { socket } of peers) socket.destroy();
    return new Promise((resolve) => server.close(() => resolve()));
  };
  onTestFinished(close);
  port = server.address().port;
  return { peers, port, address: `127.0.0.1:${port}`, close };
}

/** The `cmd` that starts runner-main.js. */
export function fakeCommand(ledger, ...quirks) {
  const main = fileURLToPath(new URL('./runner-main.js', import.meta.url));
  return [process.execPath, main, ledger.folder, ...quirks];
}

/**
 * As `useRuntime`, and every test's queue has a runner of its own and no local handlers. In the
 * second argument, `local: true` keeps the stock handlers, and `runner` is the runner's config or a
 * function of the ledger that the test then gets. By default it is inbound, for the test to `join`.
 */
export function useRunners(config = {}) {
  const runners = { ...config.runners };
  const removals = [];
  // These hooks run last first, so the ledgers outlast the runtime.
  afterAll(() => removals.forEach((remove) => remove()));
  const frameServer = { token: TOKEN, ...config.frameServer };
  const test = useRuntime({ threads: 1, ...config, frameServer, runners });
  return (title, { runner = { inbound: true }, local, ...queue }, body) => {
    const name = `r${Object.keys(runners).length}`;
    const own = typeof runner === 'function' && {};
    // Made when the runtime starts, which it does not if these tests are skipped.
    const configOf = () => runner((own.ledger ??= newLedger((remove) => removals.push(remove))));
    Object.defineProperty(runners, name, { enumerable: true, get: own ? configOf : () => runner });
    const handlers = local ? {} : { handlers: undefined };
    test(title, { runner: name, backoff: NO_BACKOFF, ...handlers, ...queue }, (context) =>
      body({
        ...context,
        ...own,
        runner: name,
        join: (hello = {}) => join(context.runtime, { runner: name, ...hello }),
      }),
    );
  };
}
