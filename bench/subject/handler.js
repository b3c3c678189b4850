// The one handler of every side, on whichever thread the side runs it.
import { getEnvironmentData } from 'node:worker_threads';
import { burn } from '../burn.js';
import { now } from '../clock.js';
import { Tally } from './tally.js';

const { memory, startedAt, failOnce, keepResults, burnSteps } = getEnvironmentData('bench');
const tally = new Tally(memory);

export default async function handle(job) {
  const { n } = job.data;
  if (startedAt) startedAt[n] = now();
  if (burnSteps) burn(burnSteps);
  const earlierRuns = tally.record(n);
  if (failOnce && earlierRuns === 0) throw new Error('The first attempt fails');
  return keepResults ? { n } : undefined;
}
