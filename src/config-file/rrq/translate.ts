/** Turns an rrq.toml of any release into our configuration, with RRQ's defaults. */
import { ConfigError } from '../../errors.js';
import { MAX_ATTEMPTS, MAX_CONCURRENCY, MAX_DURATION_MS, MAX_TIMER_MS } from '../../limits.js';
import {
  anything,
  check,
  duration,
  flag,
  integer,
  oneOf,
  show,
  text,
  type Rule,
} from '../../options/check.js';
import { nameRule } from '../../options/names.js';
import type { QueueConfig, RuntimeConfig } from '../../runtime/config.js';
import type { ScheduleSpec } from '../../schedules/spec.js';
import type { Contents } from '../load.js';
import { inFile } from '../text.js';
import type { Table } from '../toml.js';
import { checkConfig, checkRedis, numberIn, variable } from '../variables.js';
import { commandsRule, globsRule, type WatchConfig } from '../watch.js';
import { Keys, seconds, toMs } from './keys.js';
import { readRunners, type RrqRunner } from './runners.js';
import { readSchedule } from './schedules.js';

/** A top-level key's value: that of the variable `RRQ_<KEY>`, or the file's, or `fallback`. */
type Setting = <T>(name: string, expected: Rule<T>, fallback: T) => T;

const MAX_SECONDS = 1e9;
const MAX_WAIT_SECONDS = 2e6;
const UNWATCHED = [
  '.venv',
  'target',
  'dist',
  'build',
  '__pycache__',
  '.ruff_cache',
  '.pytest_cache',
];

export function translateRrq(
  table: Table,
  label: string,
  env: NodeJS.ProcessEnv,
  wanted: readonly string[],
): Contents {
  try {
    const top = new Keys(table, '');
    const root = 'rrq' in table ? top.table('rrq') : top;
    const config = configOf(root, env, wanted);
    checkConfig(config);
    const watch = watchOf(root.table('watch'));
    return { config, watch, warnings: top.unused().map((warning) => `${label}: ${warning}`) };
  } catch (error) {
    throw error instanceof ConfigError && error.path in env ? error : inFile(label, error);
  }
}

function configOf(root: Keys, env: NodeJS.ProcessEnv, wanted: readonly string[]): RuntimeConfig {
  const setting: Setting = (name, expected, fallback) => {
    const written = root.get(name, expected);
    const override = `RRQ_${name.toUpperCase()}`;
    const value = variable(env, override);
    if (value === undefined) return written ?? fallback;
    return check(expected, typeof fallback === 'number' ? numberIn(value) : value, override);
  };
  const redis = setting('redis_dsn', anything, 'redis://localhost:6379/0') as string;
  const redisKey = root.path ? `${root.path}.redis_dsn` : 'redis_dsn';
  checkRedis(redis, variable(env, 'RRQ_REDIS_DSN') ? 'RRQ_REDIS_DSN' : redisKey);
  const runners = readRunners(root, {
    external:
      setting('runner_management_mode', oneOf('managed', 'external'), 'managed') === 'external',
    startTimeoutMs: setting(
      spelling(root, 'runner_connect_timeout_ms'),
      duration(1, MAX_TIMER_MS),
      15_000,
    ),
    stopGraceMs: toMs(setting('runner_shutdown_term_grace_seconds', seconds(0, 3600), 5)),
  });
  const grace = setting('worker_shutdown_grace_period_seconds', seconds(0, MAX_WAIT_SECONDS), 10);
  return {
    redis,
    shutdownDeadlineMs: toMs(grace),
    runners: Object.fromEntries([...runners].map(([name, { config }]) => [name, config])),
    queues: queuesOf(root, setting, runners, wanted),
  };
}

/** The key as this file spells it: older releases say "executor" for "runner". */
function spelling(root: Keys, name: string): string {
  const older = name.replace('runner', 'executor');
  return root.names.includes(older) && !root.names.includes(name) ? older : name;
}

/** RRQ's queues need no declaring, so one that is asked for by name need not be in the file. */
function queuesOf(
  root: Keys,
  setting: Setting,
  runners: Map<string, RrqRunner>,
  wanted: readonly string[],
): Record<string, QueueConfig> {
  const usualQueue = bare(setting('default_queue_name', nameRule, 'default'));
  const known = (keys: Keys, key: string, runner: string): string => {
    if (runners.has(runner)) return runner;
    const names = show([...runners.keys()]);
    throw keys.mistake(key, `expected one of the runners ${names}, got ${show(runner)}`);
  };
  const runnerKey = spelling(root, 'default_runner_name');
  const usualRunner = setting(
    runnerKey,
    nameRule,
    runners.size === 1 ? [...runners.keys()][0]! : 'python',
  );

  const routes = new Map<string, string>();
  for (const keys of ['routing', 'executor_routes', 'runner_routes'].map((name) =>
    root.table(name),
  ))
    for (const queue of keys.names)
      routes.set(bare(queue), known(keys, queue, keys.require(queue, nameRule)));

  const schedules = new Map<string, ScheduleSpec[]>();
  for (const job of root.tables('cron_jobs')) {
    const queue = bare(job.get('queue_name', nameRule) ?? usualQueue);
    const earlier = schedules.get(queue) ?? [];
    schedules.set(queue, [...earlier, readSchedule(job, earlier)]);
  }

  const policy = policyOf(setting);
  const capacity = [...runners.values()].reduce((sum, runner) => sum + runner.capacity, 0);
  const queueOf = (name: string): QueueConfig => {
    const queue = { ...policy, schedules: schedules.get(name) ?? [] };
    // A producer's file has no runners.
    if (runners.size === 0) return queue;
    const runner = routes.get(name) ?? known(root, runnerKey, usualRunner);
    const { responseTimeoutMs = Infinity } = runners.get(runner)!;
    // RRQ retries a job whose runner did not answer in time, though never one that timed out.
    const silence = responseTimeoutMs < policy.timeoutMs && {
      timeoutMs: responseTimeoutMs,
      retryOnTimeout: true,
    };
    return { ...queue, runner, concurrency: Math.min(capacity, MAX_CONCURRENCY), ...silence };
  };
  const names =
    wanted.length > 0 ? wanted.map(bare) : [usualQueue, ...routes.keys(), ...schedules.keys()];
  return Object.fromEntries(names.map((name) => [name, queueOf(name)]));
}

function policyOf(setting: Setting): QueueConfig & { timeoutMs: number } {
  const ms = (name: string, min: number, fallback: number): number =>
    toMs(setting(name, seconds(min, MAX_SECONDS), fallback));
  return {
    // With 0, RRQ still makes the first attempt.
    maxAttempts: Math.max(1, setting('default_max_retries', integer(0, MAX_ATTEMPTS), 5)),
    timeoutMs: ms('default_job_timeout_seconds', 0.001, 300),
    retryOnTimeout: false,
    keepResults: true,
    // 0 is for ever.
    resultTtlMs: ms('default_result_ttl_seconds', 0, 86_400) || MAX_DURATION_MS,
    backoff: {
      delayMs: ms('base_retry_delay_seconds', 0, 5),
      maxDelayMs: ms('max_retry_delay_seconds', 0, 3600),
      multiplier: 2,
      jitterMs: 0,
    },
  };
}

function watchOf(keys: Keys): WatchConfig {
  // In RRQ's globs a star also crosses folders.
  const globs = (name: string): string[] | undefined =>
    keys.get(name, globsRule)?.map((glob) => glob.replace(/(?<!\*)\/\*(?!\*)/g, '/**/*'));
  return {
    path: keys.get('path', text(4096)),
    include: globs('include_patterns') ?? ['*.py', '*.toml'],
    ignore: globs('ignore_patterns') ?? UNWATCHED,
    gitignore: !keys.get('no_gitignore', flag),
    before: keys.get('pre_restart_cmds', commandsRule),
    beforeCwd: keys.get('pre_restart_cwd', text(4096)),
    beforeTimeoutMs: toMs(
      keys.get('pre_restart_timeout_seconds', seconds(0.001, MAX_WAIT_SECONDS)),
    ),
  };
}

function bare(queue: string): string {
  return queue.replace(/^rrq:queue:/, '');
}
