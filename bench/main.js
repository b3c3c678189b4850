import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism, cpus } from 'node:os';
import { Argument, InvalidArgumentError, program } from 'commander';
import { Redis } from 'ioredis';
import { startThrowawayRedis } from '../dist/embedded/throwaway.js';
import { readInfo } from './redis-info.js';
import { describeRun, describeScenario, describeTargets } from './report.js';
import { sampleScenario } from './sampling.js';
import { scenarios } from './scenarios/index.js';
import { judge } from './targets.js';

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

async function measure(chosen, server, { samples, scale, json }) {
  const run = { machine: await describeMachine(server.redis), samples, scale, scenarios: [] };
  // Saved at every step, so a bad path shows at once and a late failure keeps the rest.
  const save = () => json && writeFileSync(json, `${JSON.stringify(run, null, 2)}\n`);
  save();
  console.log(describeRun(run));
  for (const scenario of chosen) {
    const { name, title } = scenario;
    const onSample = (side, taken) => showProgress(`${name}: ${side} ${taken}/${samples}`);
    const sides = await sampleScenario(scenario, server, { samples, scale, onSample });
    const targets = scenario.targets.map((target) => judge(target, sides));
    run.scenarios.push({ name, title, sides, targets });
    save();
    showProgress('');
    console.log(describeScenario(scenario, sides));
  }
  console.log(describeTargets(run.scenarios));
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

async function main(names, options) {
  const chosen = scenarios.filter(({ name }) => names.length === 0 || names.includes(name));
  const { url, stop } = await startThrowawayRedis();
  const redis = new Redis(url, { protocol: 2 });
  try {
    await measure(chosen, { url, redis }, options);
  } finally {
    redis.disconnect();
    await stop();
  }
}

await program
  .name('npm run bench --')
  .description('Measures TroupeMQ beside BullMQ, bee-queue and groupmq, on a private Redis.')
  .addArgument(
    new Argument('[scenarios...]', 'run only these').choices(scenarios.map(({ name }) => name)),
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
