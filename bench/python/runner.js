import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { CURRENT_RRQ, installRrq } from '../../scripts/install-rrq.js';
import { now } from '../clock.js';
import { exchange, requestOf } from './exchange.js';

const HOST = '127.0.0.1';

/** Gives `use` an RRQ runner that listens, with the handlers of tally.py, and then ends it. */
export async function withPythonRunner({ warmUp, jobs, patienceMs }, use) {
  const program = join(await installRrq(CURRENT_RRQ), 'rrq-runner');
  const port = await freePort();
  const address = `${HOST}:${port}`;
  const env = {
    ...process.env,
    PYTHONPATH: fileURLToPath(new URL('.', import.meta.url)),
    PYTHONDONTWRITEBYTECODE: '1',
    BENCH_WARM_UP: warmUp,
    BENCH_TOTAL: warmUp + jobs,
  };
  const args = ['--settings', 'tally.settings', '--tcp-socket', address];
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'inherit'] });
  const exited = once(child, 'exit');

  async function call(name) {
    let result;
    const request = () => requestOf(name, name, { patienceMs });
    await exchange(address, { count: 1, inFlight: 1 }, request, (given) => (result = given));
    return result;
  }

  try {
    for (const deadline = now() + patienceMs; !(await isListening(port)); await sleep(50)) {
      if (child.exitCode !== null || now() > deadline) throw new Error('the runner did not start');
    }
    return await use({ address, call });
  } finally {
    child.kill('SIGKILL');
    await exited;
  }
}

async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function isListening(port) {
  const socket = connect(port, HOST);
  return once(socket, 'connect').then(
    () => Boolean(socket.end()),
    () => false,
  );
}
