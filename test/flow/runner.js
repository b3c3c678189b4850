// An external runner on stdio. It fails the first attempt of the job `a1`.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { Ledger } from '../support/ledger-file.js';

const ledger = new Ledger(process.argv[2]);

for await (const line of createInterface(process.stdin)) {
  const { job_id: id, context } = JSON.parse(line);
  ledger.note('start', { id });
  // Long enough for the other process to start the next job, if it were given one.
  await sleep(10);
  ledger.note('end', { id });
  const status = id === 'a1' && context.attempt === 1 ? 'error' : 'success';
  console.log(JSON.stringify({ job_id: id, status }));
}
