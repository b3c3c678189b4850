import { Bench } from 'tinybench';
import { quantile } from './quantile.js';
import { Stage } from './stage.js';

const MIN_SAMPLE_SECONDS = 1;

/** Samples each side of a scenario in turn, and gives each side's figures and samples. */
export async function sampleScenario(scenario, server, { samples, scale, onSample }) {
  // tinybench starts all tasks at once, and they queue for `turn`, which interleaves their samples.
  const bench = new Bench({
    concurrency: 'bench',
    iterations: samples,
    time: 0,
    warmup: false,
    throws: true,
  });
  let turn = Promise.resolve();
  const sides = {};
  for (const name of Object.keys(scenario.sides)) {
    const settings = settingsOf(scenario, name, scale);
    const taken = [];
    sides[name] = { settings, samples: taken };
    async function task() {
      turn = turn.then(() => takeSample(scenario, server, settings, scale));
      const sample = await turn;
      taken.push(sample);
      onSample?.(name, taken.length);
      return { overriddenDuration: (sample.seconds * 1000) / (sample.jobs ?? 1) };
    }
    bench.add(name, task, { async: true });
  }
  for (const { name, result } of await bench.run()) {
    sides[name].figures = summarize(sides[name].samples, result.throughput);
  }
  return sides;
}

function settingsOf(scenario, name, scale) {
  const settings = { name, library: name, ...scenario.settings, ...scenario.sides[name] };
  const scaled = (count) => Math.ceil(count * scale);
  return { ...settings, scale, jobs: scaled(settings.jobs), warmUp: scaled(settings.warmUp) };
}

/** A side that is through its jobs too soon does them again, on a new stage. */
async function takeSample(scenario, server, settings, scale) {
  const { play = Stage.play } = scenario;
  const passes = [];
  const total = (figure) => passes.reduce((sum, pass) => sum + pass[figure], 0);
  try {
    while (total('seconds') < MIN_SAMPLE_SECONDS * Math.min(1, scale)) {
      const pass = await play(server, settings, scenario.pass);
      if (pass) passes.push(pass);
    }
  } catch (cause) {
    throw new Error(`${scenario.name}, ${settings.name}: ${cause.message}`, { cause });
  }
  const means = Object.keys(passes[0]).map((figure) => [figure, total(figure) / passes.length]);
  return {
    ...Object.fromEntries(means),
    ...('jobs' in passes[0] && { jobs: total('jobs') }),
    seconds: total('seconds'),
    ...('peakMemoryMb' in passes[0] && {
      peakMemoryMb: Math.max(...passes.map((pass) => pass.peakMemoryMb)),
    }),
  };
}

function summarize(samples, throughput) {
  const figures = {};
  if ('jobs' in samples[0]) {
    figures.jobsPerSecond = { median: throughput.p50, min: throughput.min, max: throughput.max };
  }
  for (const figure of Object.keys(samples[0])) {
    const values = samples.map((sample) => sample[figure]);
    const [min, median, max] = [0, 0.5, 1].map((share) => quantile(values, share));
    figures[figure] = { median, min, max };
  }
  return figures;
}
