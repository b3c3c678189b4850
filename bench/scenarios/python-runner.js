import { withPythonRunner } from '../python/runner.js';

export const pythonRunner = {
  name: 'python-runner',
  title: "empty jobs on RRQ's Python runner, 32 in flight",
  settings: { warmUp: 5000, jobs: 50_000 },
  sides: { troupe: {}, 'bare-socket': {} },
  targets: [{ against: 'bare-socket', atLeast: 0.7 }],

  async pass(stage) {
    if (stage.queues.length > 0) await stage.fill(0, stage.total);
    return withPythonRunner(stage.side, async ({ address, call }) => {
      const worker = stage.spawn({ runner: { address, maxInFlight: 32 } });
      await Promise.all([worker.call('work'), call('progress')]);
      // No job ran in the worker itself, so this waits only for the acknowledgements.
      await stage.finish(worker, 0);
      const seconds = await call('report');
      return { jobs: stage.side.jobs, seconds, ...(await stage.footprint(await stage.read())) };
    });
  },
};
