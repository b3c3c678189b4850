/** Keeps the state current. */
import { get } from './api.js';
import { record } from './history.js';
import { currentRoute, onRouteChange } from './route.js';
import { state, update } from './state.js';

const POLL_MS = 2000;
/** A rate needs two samples, so the second comes early. */
const SECOND_POLL_MS = 700;
/** Grouping reads many jobs, so a growing DLQ is not grouped at every poll. */
const REGROUP_MS = 15_000;

let timer;
let polls = 0;
let loads = 0;

export function startPolling() {
  onRouteChange(() => refresh());
  document.addEventListener('visibilitychange', () => document.hidden || poll());
  refresh();
}

export function refresh() {
  return Promise.all([loadDetail(), poll({ withDetail: false })]);
}

export async function poll({ withDetail = true } = {}) {
  clearTimeout(timer);
  const turn = ++polls;
  const isFirst = !state.overview;
  const { page, queue } = currentRoute();
  const params = { queue, match: page === '' ? state.match : '' };
  const { data, failure } = await attempt('overview', params);
  if (turn !== polls) return;
  if (data) record(data);
  update(data ? { overview: data, updatedAt: Date.now(), failure } : { failure });
  if (data && withDetail && isDetailStale()) await loadDetail();
  if (turn === polls) timer = setTimeout(poll, isFirst && data ? SECOND_POLL_MS : POLL_MS);
}

export function rowOf({ queue, group }) {
  return state.overview?.rows.find((row) => row.queue === queue && row.group === group);
}

/** What has arrived for the open page. Another page's never shows in its place. */
export function currentDetail() {
  return state.detail.key === location.hash ? state.detail : {};
}

async function loadDetail() {
  const turn = ++loads;
  const key = location.hash;
  const request = requestFor(currentRoute());
  if (!request) return update({ detail: {} });
  const reply = await attempt(...request);
  if (turn === loads) update({ detail: { key, at: Date.now(), ...reply } });
}

function requestFor({ page, queue, group, tab, id, match, error, cursor }) {
  if (page === 'job') return ['job', { queue, group, id }];
  if (page !== 'queue') return undefined;
  if (tab === 'errors' || tab === 'schedules') return [tab, { queue, group, cursor }];
  return ['jobs', { queue, group, state: tab, match, error, cursor }];
}

/** A list with jobs in it holds still, so that no row moves from under the pointer. */
function isDetailStale() {
  const { data, failure, at } = currentDetail();
  if (!data) return failure !== undefined;
  const route = currentRoute();
  const counts = rowOf(route)?.counts;
  if (data.jobs) return data.seen === 0 || counts?.[route.tab] === 0;
  if (!data.groups) return true;
  const changed = data.total !== counts?.dead;
  return changed && (data.seen === 0 || !counts?.dead || Date.now() - at > REGROUP_MS);
}

function attempt(name, params) {
  return get(name, params).then(
    (data) => ({ data }),
    (error) => ({ failure: error.message }),
  );
}
