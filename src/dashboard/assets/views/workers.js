import { counted, megabytes, number, span } from '../format.js';
import { badge, card, empty, facts, link, muted, pageHead, time } from '../parts/elements.js';
import { pipeline } from '../parts/pipeline.js';
import { h } from '../preact.js';
import { href } from '../route.js';

const QUEUES_SHOWN = 20;

export function noWorkers() {
  return empty(
    'No worker is running',
    'Start one with ',
    h('code', null, 'troupe worker run'),
    '.',
  );
}

export function workersPage(route, { workers, workerCount: { total, alive } }) {
  const cut = workers.length < total ? `; the first ${number(workers.length)} are shown` : '';
  return [
    pageHead('Workers', total > 0 && muted(`${number(alive)} of ${number(total)} alive${cut}`)),
    total === 0 ? h('div', { class: 'card' }, noWorkers()) : workers.map(workerCard),
  ];
}

function workerCard(worker) {
  const { id, host, pid, alive, status, problems } = worker;
  const health = alive
    ? badge(status, status === 'running' ? 'good' : 'warn')
    : badge('silent', 'bad');
  const troubles = alive
    ? problems
    : ['It has stopped sending heartbeats. Other workers take over its jobs.'];
  return h(
    'div',
    { key: id },
    card(
      `${host}:${pid}`,
      health,
      troubles.map((text) => h('div', { class: 'banner bad' }, h('p', null, text))),
      summary(worker),
      alive && pipeline(worker.pipeline),
    ),
  );
}

function summary({ startedAt, lastSeenAt, threads, memoryBytes, topology, roles, queues }) {
  const taken = queues.filter(({ consumed }) => consumed);
  const item = ({ name, group, concurrency }) =>
    h(
      'span',
      { class: 'item', title: `${counted(concurrency, 'job')} at once` },
      link(
        href('queue', { queue: name, group }),
        group === 'default' ? name : `${name} / ${group}`,
      ),
      muted(` ×${number(concurrency)} `),
    );
  const more = taken.length > QUEUES_SHOWN && `and ${number(taken.length - QUEUES_SHOWN)} more`;
  return facts([
    ['Up for', span(new Date(lastSeenAt) - new Date(startedAt))],
    ['Last seen', time(lastSeenAt)],
    ['Handler threads', threads],
    ['Memory', megabytes(memoryBytes)],
    ['Topology', topology],
    ['Roles', roles.join(', ') || 'none'],
    ['Queues', taken.length > 0 ? [taken.slice(0, QUEUES_SHOWN).map(item), more] : 'none'],
  ]);
}
