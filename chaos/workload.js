import { randomOf } from './random.js';

const KEYS = 200;
const SHARES = { plain: 68, slow: 3, delayed: 8, flaky: 5.8, doomed: 0.2, keyed: 15 };

/** Job number `n` of a seed. Its name is its kind, and its data tells the handler what to do. */
export function jobOf(seed, n) {
  const random = randomOf(seed, n);
  const name = random.weighted(SHARES);
  const [data, options] = [{ n }, {}];
  if (name === 'slow') data.sleepMs = random.between(50, 300);
  if (name === 'delayed') options.delayMs = random.between(1, 1500);
  if (name === 'flaky') data.failures = random.between(1, 2);
  if (name === 'doomed') data.failures = Infinity;
  if (name === 'keyed') {
    options.key = `key-${random.between(1, KEYS)}`;
    Object.assign(data, random.pick([{ failures: 1 }, { sleepMs: 10 }, ...Array(18).fill({})]));
  }
  return { name, data, options };
}
