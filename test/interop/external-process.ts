import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll } from 'vitest';
import { freePort } from '../support/ports.js';

/** Keeps a runner listening for a `describe`, as a service supervisor would. Gives its address. */
export async function useExternalProcess({ cmd: [program, ...args], env }) {
  const address = `127.0.0.1:${await freePort()}`;
  let child;
  const start = () => {
    child = spawn(program, [...args, '--tcp-socket', address], {
      env: { ...process.env, ...env },
      stdio: 'ignore',
    }).once('exit', start);
  };
  beforeAll(start);
  afterAll(async () => {
    child.off('exit', start).kill('SIGKILL');
    await once(child, 'exit');
  });
  return address;
}
