// A runner for the runtime to start: runner-main.js LEDGER_FOLDER [QUIRK...] [--tcp-socket ADDRESS]
import { spawn } from 'node:child_process';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { FakePeer } from './fake-peer.js';
import { Ledger } from './ledger-file.js';

const [folder, ...args] = process.argv.slice(2);
const ledger = new Ledger(folder);
const has = (quirk) => args.includes(quirk);

function quit(message) {
  console.error(message);
  process.exit(2);
}

const handlers = {
  echo: (request) => ({ request, pid: process.pid }),
  /** Whatever a cancel says. */
  wait: () => ledger.opened(),
  die: () => process.kill(process.pid, 'SIGKILL'),
  fail() {
    throw new RangeError('out of range');
  },
  print(_request, { text, times = 1 }) {
    console.log(text.repeat(times));
    console.error('to stderr');
  },
  describe: () => ({ args, cwd: process.cwd(), flavour: process.env.FLAVOUR }),
};

async function respond(request) {
  const { job_id: id, function_name: name, params, kwargs } = request;
  ledger.note('start', { id, name });
  if (!handlers[name]) return { status: 'error', error_type: 'handler_not_found' };
  try {
    return { status: 'success', result: await handlers[name](request, params ?? kwargs) };
  } catch (error) {
    return { status: 'error', error_message: error.message, error_type: error.name };
  }
}

function listen() {
  const given = has('--tcp-socket') ? args.at(-1) : undefined;
  if (given && has('environment-only')) quit('unknown option --tcp-socket');
  if (!given && !has('environment-only')) quit('--tcp-socket is required');
  const [host, port] = (given ?? process.env.RRQ_RUNNER_TCP_SOCKET).split(':');
  const server = createServer((socket) => new FakePeer(socket).serve(respond));
  server.listen(Number(port), host, () => ledger.note('listening', { port: Number(port) }));
  return server;
}

function readLines() {
  createInterface(process.stdin).on('line', async (line) => {
    const request = JSON.parse(line);
    console.log(JSON.stringify({ job_id: request.job_id, ...(await respond(request)) }));
  });
}

ledger.note('spawned');
if (has('broken-until-gate') && !ledger.isOpen()) quit('cannot import the application');
if (has('with-child')) {
  const deaf = `trap '' TERM; exec sleep 600`;
  ledger.note('child', { child: spawn('sh', ['-c', deaf], { stdio: 'ignore' }).pid });
}
if (has('stdio')) {
  readLines();
} else {
  const server = listen();
  process.on('SIGTERM', () => {
    ledger.note('SIGTERM');
    if (has('ignores-sigterm')) return;
    server.close(() => {
      ledger.note('closed');
      process.exit();
    });
  });
}
