/** The actors in the order in which a job passes them. */
import { counted, number, percent, rate } from '../format.js';
import { h } from '../preact.js';
import { badge } from './elements.js';

const DUTIES = {
  promoter: 'moves due jobs in',
  scheduler: 'fires schedules',
  reader: 'takes jobs',
  pool: 'runs handlers',
  bridge: 'calls runners',
  acker: 'stores successes',
  relocator: 'stores failures',
};
const COLUMNS = [
  ['promoter', 'scheduler'],
  ['redis'],
  ['reader'],
  ['pool', 'bridge'],
  ['acker', 'relocator'],
];

export function pipeline({ stages, waiting, bottleneck }) {
  const columns = COLUMNS.map((names) => names.filter((name) => name === 'redis' || stages[name]));
  const box = (name) => {
    const isSlowest = bottleneck?.stage === name;
    return h(
      'div',
      {
        key: name,
        class: `stage ${name}${isSlowest ? ' slowest' : ''}`,
        role: 'group',
        'aria-label': name,
      },
      isSlowest && badge('bottleneck', 'warn'),
      name === 'redis' ? redis(waiting) : actor(name, stages[name]),
    );
  };
  return h(
    'div',
    { class: 'pipeline' },
    h(
      'ol',
      null,
      columns.map((names) => names.length > 0 && h('li', null, names.map(box))),
    ),
    h(
      'p',
      { class: bottleneck ? 'verdict warn' : 'verdict' },
      bottleneck?.why ?? 'No stage is holding the others back.',
    ),
  );
}

const title = (name, duty) =>
  h('p', { class: 'title' }, h('b', null, name), ' ', h('span', null, duty));
const reading = (value, unit) => h('p', { class: 'reading' }, h('strong', null, value), ` ${unit}`);

function redis(waiting) {
  return [title('Redis', 'holds the queues'), reading(number(waiting), 'waiting')];
}

function actor(name, { rate: perSecond, mailbox, utilization, restarts }) {
  return [
    title(name, DUTIES[name]),
    reading(rate(perSecond), 'jobs / s'),
    h(
      'p',
      { class: 'load' },
      h('span', null, 'mailbox ', h('b', null, number(mailbox))),
      h(
        'span',
        { title: "The share of time that the actor's own thread works" },
        'own thread ',
        h('b', null, percent(utilization)),
      ),
    ),
    h('div', { class: 'meter' }, h('div', { style: { width: percent(utilization) } })),
    restarts > 0 && h('p', { class: 'restarts' }, counted(restarts, 'restart')),
  ];
}
