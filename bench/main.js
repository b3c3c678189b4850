import { runCommand, showProgress } from './command.js';
import { describeScenario, describeTargets } from './report.js';
import { sampleScenario } from './sampling.js';
import { scenarios } from './scenarios/index.js';
import { judge } from './targets.js';

async function measure(chosen, server, run, save) {
  const { samples, scale } = run;
  run.scenarios = [];
  for (const scenario of chosen) {
    const { name, title } = scenario;
    const onSample = (side, taken) => showProgress(`${name}: ${side} ${taken}/${samples}`);
    const sides = await sampleScenario(scenario, server, { samples, scale, onSample });
    const targets = scenario.targets.map((target) => judge(target, sides));
    run.scenarios.push({ name, title, sides, targets });
    // At every step, so that a late failure keeps the rest.
    save();
    showProgress('');
    console.log(describeScenario(scenario, sides));
  }
  console.log(describeTargets(run.scenarios));
}

await runCommand({
  script: 'bench',
  description: 'Measures TroupeMQ beside BullMQ, bee-queue and groupmq, on a private Redis.',
  noun: 'scenarios',
  choices: scenarios,
  measure,
});
