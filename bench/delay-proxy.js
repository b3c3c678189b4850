// A loopback proxy, on a thread of its own, that holds every reply from Redis for a fixed time.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { parentPort, Worker, workerData } from 'node:worker_threads';
import { now } from './clock.js';

const HOST = '127.0.0.1';
// Timers count whole milliseconds, so the thread naps instead, and looks at its sockets in between.
const NAP_MS = 0.2;

export async function startDelayProxy(redisUrl, delayMs) {
  const proxy = { port: Number(new URL(redisUrl).port), delayMs };
  const thread = new Worker(new URL(import.meta.url), { workerData: { proxy } });
  const [port] = await once(thread, 'message');
  return { url: `redis://${HOST}:${port}`, stop: () => thread.terminate() };
}

function serve({ port, delayMs }) {
  const held = [];
  const pillow = new Int32Array(new SharedArrayBuffer(4));

  function release() {
    Atomics.wait(pillow, 0, 0, Math.min(NAP_MS, held[0].dueAt - now()));
    while (held.length > 0 && held[0].dueAt <= now()) {
      const { client, chunk } = held.shift();
      client.write(chunk);
    }
    if (held.length > 0) setImmediate(release);
  }

  const server = createServer({ noDelay: true }, (client) => {
    const redis = connect({ host: HOST, port, noDelay: true });
    client.pipe(redis);
    redis.on('data', (chunk) => {
      if (held.push({ client, chunk, dueAt: now() + delayMs }) === 1) setImmediate(release);
    });
    const hangUp = () => [client, redis].forEach((socket) => socket.destroy());
    for (const socket of [client, redis]) socket.on('error', hangUp).on('close', hangUp);
  });
  server.listen(0, HOST, () => parentPort.postMessage(server.address().port));
}

if (workerData?.proxy) serve(workerData.proxy);
