// What `npm run bench` and `npm run bench:actors` share: their options, their Redis and their JSON.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus } from 'node:os';
import { Argument, InvalidArgumentError, program } from 'commander';
import { Redis } from 'ioredis';
import { startThrowawayRedis } from '../dist/embedded/throwaway.js';
import { readInfo } from './redis-info.js';
import { describeRun } from './report.js';

/** Reads the command line, and calls `measure(chosen, server, run, save)` with a private Redis. */
export async function runCommand({ script, description, noun, choices, measure }) {
  async function main(names, { samples, scale, json }) {
    const chosen = choices.filter(({ name }) => names.length === 0 || names.includes(name));
    const { url, stop } = await startThrowawayRedis();
    const redis = new Redis(url, { protocol: 2 });
    try {
      const run = { machine: await describeMachine(redis), samples, scale };
      const save = () => json && writeFileSync(json, `${JSON.stringify(run, null, 2)}\n`);
      // A bad path shows at once.
      save();
      console.log(describeRun(run));
      await measure(chosen, { url, redis }, run, save);
    } finally {
      redis.disconnect();
      await stop();
    }
  }

  await program
    .name(`npm run ${script} --`)
    .description(description)
    .addArgument(
      new Argument(`[${noun}...]`, 'run only these').choices(choices.map(({ name }) => name)),
    )
    .option('--samples <count>', 'samples of each side', numberFrom(1, 100, { whole: true }), 3)
    .option('--scale <factor>', 'multiplies every job count', numberFrom(0.001, 10), 1)
    .option('--json <file>', 'also write every figure and sample to this file')
    .action(main)
    .parseAsync()
    .catch((error) => {
      console.error(`The benchmark failed: ${error.message}`);
      process.exitCode = 1;
    });
}

export function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

function numberFrom(min, max, { whole = false } = {}) {
  return (text) => {
    const value = Number(text);
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
    throw new InvalidArgumentError(
      `Expected a ${whole ? 'whole ' : ''}number from ${min} to ${max}.`,
    );
  };
}

async function describeMachine(redis) {
  const versionOf = (name) => createRequire(import.meta.url)(`${name}/package.json`).version;
  return {
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    node: process.versions.node,
    redis: (await readInfo(redis)).version,
    bullmq: versionOf('bullmq'),
    beeQueue: versionOf('bee-queue'),
    groupmq: versionOf('groupmq'),
  };
}
