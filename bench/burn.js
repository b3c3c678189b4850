const TRIAL_STEPS = 1_000_000;
const TRIALS = 20;

// Kept, so that the compiler cannot drop the loop.
const state = Int32Array.of(1);
let stepsPerMs;

/**
 * A fixed amount of arithmetic. Spinning until a time would also count time off the CPU as work,
 * and so flatter whoever runs more threads than there are cores.
 */
export function burn(steps) {
  let x = state[0];
  for (let step = 0; step < steps; step++) x = (Math.imul(x, 1_664_525) + 1) ^ (x >>> 15);
  state[0] = x;
}

/** How many steps take this long on an undisturbed core. Measured once, so all sides get the same. */
export function stepsFor(ms) {
  stepsPerMs ??= TRIAL_STEPS / Math.min(...Array.from({ length: TRIALS }, timeTrial));
  return Math.round(ms * stepsPerMs);
}

function timeTrial() {
  const start = performance.now();
  burn(TRIAL_STEPS);
  return performance.now() - start;
}
