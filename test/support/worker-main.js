// The program of `startWorker`.
import { startRuntime } from '../../dist/index.js';
import { Ledger } from './ledger-file.js';

const runtime = await startRuntime(JSON.parse(process.argv[2]));

const extras = {
  blockMainThread(folder, gate) {
    const ledger = new Ledger(folder);
    ledger.note('mainBlocked');
    ledger.blockUntil(gate);
  },
};

process.on('message', async ({ id, method, args }) => {
  try {
    process.send({ id, value: await (method in extras ? extras : runtime)[method](...args) });
  } catch (error) {
    process.send({ id, error });
  }
});
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
// Only the runtime keeps the process alive, so that a test can see it end by itself.
process.channel.unref();
process.send({ id: 0 });
