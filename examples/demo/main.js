// What `npm start` runs: a few seconds of real work on a private Redis in a temporary folder.
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { fileURLToPath } from 'node:url';
import { startRuntime, TroupeError } from 'troupemq';
import { paint, progress, row, say } from './screen.js';

const PRIMES_BELOW = 10_000_000;
const PRIME_JOBS = 200;
const DELAY_MS = 1500;
const SOURCES = fileURLToPath(new URL('../../src', import.meta.url));

const count = (number) => Math.round(number).toLocaleString('en-US');
const sum = (results, field) => results.reduce((total, result) => total + result[field], 0);

function planJobs() {
  const step = PRIMES_BELOW / PRIME_JOBS;
  const ranges = Array.from({ length: PRIME_JOBS }, (_, index) => ({
    name: 'countPrimes',
    data: { from: index * step, to: (index + 1) * step },
  }));
  const files = readdirSync(SOURCES, { recursive: true })
    .filter((file) => /\.(ts|lua)$/.test(file))
    .map((file, index) => ({
      name: 'compress',
      data: { source: join(SOURCES, file), target: `${index}.gz` },
    }));
  writeFileSync('report.txt.lock', '');
  writeFileSync('orders.json', '[{ "id": 1 }, { "id":');
  return [
    { name: 'publish', data: { path: 'report.txt', text: 'All is well' } },
    { name: 'importOrders', data: { path: 'orders.json' } },
    { name: 'remind', options: { delayMs: DELAY_MS } },
    ...files,
    ...ranges,
  ];
}

/** Reports on the jobs as they end, and resolves with their results by name. */
function follow(runtime, total) {
  const results = { countPrimes: [], compress: [], publish: [], remind: [] };
  let ended = 0;
  return new Promise((resolve, reject) => {
    const advance = () => {
      progress(++ended, total);
      if (ended === total) resolve(results);
    };
    runtime.on('retrying', ({ name, attempt, error, delayMs }) => {
      const cause = error.code ?? error.message;
      row(
        'retrying',
        `${name} failed attempt ${attempt} (${cause}); next in ${delayMs} ms`,
        'yellow',
      );
      if (name === 'publish') rmSync('report.txt.lock', { force: true });
    });
    runtime.on('completed', ({ name, attempt, result }) => {
      results[name].push(result);
      if (attempt > 1) row('recovered', `${name} succeeded on attempt ${attempt}`, 'green');
      if (name === 'remind') {
        const waited = `${name} ran after ${count(result.waitedMs)} ms`;
        row('delayed', `${waited}, with a delay of ${count(DELAY_MS)} ms`, 'blue');
      }
      advance();
    });
    runtime.on('dead', ({ name, error }) => {
      row('dead', `${name}: ${error.message}`, 'red');
      advance();
    });
    runtime.on('error', reject);
  });
}

async function demonstrate(runtime) {
  const queue = runtime.queue('demo');
  const jobs = planJobs();
  const loopDelay = monitorEventLoopDelay({ resolution: 1 });
  const startedAt = performance.now();
  say(`Running ${jobs.length} jobs on a private Redis\n`);
  loopDelay.enable();
  const [{ countPrimes, compress }] = await Promise.all([
    follow(runtime, jobs.length),
    queue.addBulk(jobs),
  ]);
  loopDelay.disable();

  const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
  const threads = new Set(countPrimes.map((result) => result.threadId)).size;
  const primes = `${count(sum(countPrimes, 'primes'))} primes below ${count(PRIMES_BELOW)}`;
  const [before, after] = ['before', 'after'].map((size) => count(sum(compress, size) / 1024));
  const { completed, dead, waiting, delayed, active } = await queue.counts();
  const { actors } = await runtime.stats();
  say(`\n${paint('bold', 'Summary')}`);
  row(
    'jobs',
    `${completed} completed, ${dead} dead, ${waiting + delayed + active} left, in ${seconds} s`,
  );
  row(
    'CPU-bound',
    `${countPrimes.length} jobs on ${threads} thread${threads === 1 ? '' : 's'} found ${primes}`,
  );
  row('I/O-bound', `${compress.length} jobs compressed ${before} KiB of files to ${after} KiB`);
  for (const job of await queue.dlq.peek()) row('DLQ', `${job.name} (${job.reason})`);
  row('actors', Object.keys(actors).join(', '));
  row(
    'main loop',
    `ticked within ${(loopDelay.percentile(99) / 1e6).toFixed(1)} ms 99% of the time`,
  );
  say('\nThe handlers are in examples/demo/jobs.js. README.md shows how to write your own.');
}

// The embedded Redis keeps its data in the working directory, so every run starts empty.
const folder = mkdtempSync(join(tmpdir(), 'troupe-demo-'));
process.chdir(folder);
const interrupted = new Promise((resolve) => {
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => resolve((process.exitCode = 128 + constants.signals[signal])));
  }
});

say(paint('bold', 'TroupeMQ demo'));
let runtime;
try {
  runtime = await startRuntime({
    // Named, so that a REDIS_URL in the environment is left alone.
    redis: 'embedded',
    logger: false,
    queues: {
      demo: {
        handlers: new URL('./jobs.js', import.meta.url),
        maxAttempts: 5,
        backoff: { delayMs: 500, jitterMs: 0 },
      },
    },
  });
  await Promise.race([demonstrate(runtime), interrupted]);
} catch (error) {
  console.error(error instanceof TroupeError ? error.message : error);
  process.exitCode = 1;
} finally {
  await runtime?.stop({ deadlineMs: 0 });
  rmSync(folder, { recursive: true, force: true });
}
