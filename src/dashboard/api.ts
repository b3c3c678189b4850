/** What the page can ask for, and what it can do. */
import type { Queue } from '../client/queue.js';
import { check, oneOf, rule } from '../options/check.js';
import { JOB_STATES } from '../store/inspect.js';
import { groupErrors, idsWithError } from './dead-errors.js';
import { describeJob, findJobs } from './jobs.js';
import type { DashboardSource } from './options.js';
import { readOverview } from './overview.js';
import { Refusal } from './replies.js';

const MAX_SCHEDULES = 500;

const stateRule = oneOf(...JOB_STATES);
const timeRule = rule<string>('a time in milliseconds', (value) =>
  /^\d{1,16}$/.test(`${value as string}`),
);

export async function read(
  source: DashboardSource,
  name: string,
  query: URLSearchParams,
): Promise<object> {
  const cursor = query.get('cursor');
  const match = query.get('match') ?? '';
  switch (name) {
    case 'overview':
      return readOverview(source, match, query.get('queue'));
    case 'jobs': {
      const state = check(stateRule, needed(query, 'state'), 'state');
      return findJobs(queueOf(source, query), state, { cursor, match, error: query.get('error') });
    }
    case 'job': {
      const job = await queueOf(source, query).getJob(needed(query, 'id'));
      return { job: job && describeJob(job) };
    }
    case 'errors':
      return groupErrors(queueOf(source, query), cursor);
    case 'schedules': {
      const schedules = await queueOf(source, query).schedules.list();
      return { schedules: schedules.slice(0, MAX_SCHEDULES), total: schedules.length };
    }
    default:
      throw new Refusal(404, 'The dashboard has no such report.');
  }
}

export async function act(
  source: DashboardSource,
  name: string,
  query: URLSearchParams,
): Promise<object> {
  const queue = queueOf(source, query);
  switch (name) {
    case 'pause':
    case 'resume':
      await queue[name]();
      return { paused: await queue.isPaused() };
    case 'cancel':
      return { outcome: await queue.cancel(needed(query, 'id')) };
    case 'promote':
      return { count: await queue.promote(needed(query, 'id')) };
    case 'replay':
      return { count: await queue.dlq.replay({ ids: [needed(query, 'id')] }) };
    case 'replay-all':
      return { count: await queue.dlq.replay() };
    case 'replay-error':
    case 'remove-error': {
      const until = Number(check(timeRule, needed(query, 'until'), 'until'));
      const ids = await idsWithError(queue, needed(query, 'error'), query.get('cursor'), until);
      return { count: await queue.dlq[name === 'replay-error' ? 'replay' : 'remove']({ ids }) };
    }
    default:
      throw new Refusal(404, 'The dashboard has no such action.');
  }
}

function queueOf(source: DashboardSource, query: URLSearchParams): Queue {
  return source.queue(needed(query, 'queue'), { group: query.get('group') ?? undefined });
}

function needed(query: URLSearchParams, name: string): string {
  const value = query.get(name);
  if (value === null) throw new Refusal(400, `The query needs "${name}".`);
  return value;
}
