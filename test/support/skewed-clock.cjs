// Given to `--require`, it sets `Date` off by CLOCK_SKEW_MS in every thread of a process.
const skewMs = Number(process.env.CLOCK_SKEW_MS);
const realNow = Date.now;

Date.now = () => realNow() + skewMs;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});
require('node:fs').appendFileSync(
  process.env.CLOCK_SKEW_LOG,
  `${require('node:worker_threads').threadId}\n`,
);
