import { fork } from 'node:child_process';
import { wrap } from 'comlink';
import { endpointOf } from './link.js';

const MAIN = new URL('./main.js', import.meta.url);

/** A fresh process for one side. Its commands are those of main.js. */
export class Subject {
  constructor(side) {
    // Logs are written as they are by default, and discarded.
    const stdio = ['ignore', 'ignore', 'inherit', 'ipc'];
    this.child = fork(MAIN, [JSON.stringify(side)], { stdio, execArgv: [] });
    this.remote = wrap(endpointOf(this.child));
    this.exited = new Promise((resolve) => {
      this.child.once('exit', (code, signal) => resolve(signal ?? `code ${code}`));
    });
  }

  call(command, ...args) {
    const death = this.exited.then((cause) => {
      throw new Error(`its process ended with ${cause} during "${command}"`);
    });
    return Promise.race([this.remote[command](...args), death]);
  }

  async end() {
    this.child.kill('SIGKILL');
    await this.exited;
  }
}
