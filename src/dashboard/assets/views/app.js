/** The frame around every page. */
import { refresh } from '../feed.js';
import { clock } from '../format.js';
import { badge, button, empty, loading } from '../parts/elements.js';
import { Question } from '../parts/question.js';
import { h } from '../preact.js';
import { currentRoute, href } from '../route.js';
import { state, update } from '../state.js';
import { currentTheme, toggleTheme } from '../theme.js';
import { jobPage } from './job.js';
import { overviewPage } from './overview.js';
import { queuePage } from './queue.js';
import { workersPage } from './workers.js';

const PAGES = new Map([
  ['queue', queuePage],
  ['job', jobPage],
  ['workers', workersPage],
]);
const LOGO = new URL('../icon.svg', import.meta.url).href;

export function App() {
  const route = currentRoute();
  const { overview, failure, question } = state;
  const subject = route.id ?? route.queue ?? (route.page === 'workers' ? 'Workers' : 'Queues');
  document.title = `${subject} · TroupeMQ`;
  const page = overview ? (PAGES.get(route.page) ?? overviewPage)(route, overview) : firstLoad();
  const toContent = () => document.querySelector('main').focus();
  return [
    button('Skip to content', toContent, 'skip'),
    topBar(route),
    h(
      'main',
      { tabIndex: -1 },
      overview && failure && outage(),
      h('div', { key: route.page, class: overview && failure ? 'page stale' : 'page' }, page),
    ),
    notice(),
    question && h(Question, { key: question.title, ...question }),
  ];
}

function topBar({ page }) {
  const { overview, failure } = state;
  const item = (target, label, isOpen) =>
    h('a', { href: href(target), 'aria-current': isOpen ? 'page' : undefined }, label);
  const [pulse, tone] = failure
    ? ['Offline', 'bad']
    : overview
      ? ['Live', 'good']
      : ['Connecting', ''];
  const label = `Use the ${currentTheme() === 'dark' ? 'light' : 'dark'} theme`;
  return h(
    'header',
    { class: 'top' },
    h('span', { class: 'brand' }, h('img', { src: LOGO, alt: '' }), h('span', null, 'TroupeMQ')),
    h(
      'nav',
      { 'aria-label': 'Main' },
      item('', 'Queues', page !== 'workers'),
      item('workers', 'Workers', page === 'workers'),
    ),
    overview?.readOnly && badge('read-only'),
    h('span', { class: `pulse ${tone}` }, pulse),
    h('button', { class: 'theme', 'aria-label': label, title: label, onClick: toggleTheme }),
  );
}

function firstLoad() {
  if (!state.failure) return loading();
  const explanation = empty('The queues cannot be read', state.failure);
  const retry = h('p', { class: 'muted' }, 'This page keeps trying by itself.');
  return h('div', { class: 'card failed-load', role: 'alert' }, explanation, retry);
}

function outage() {
  return h(
    'div',
    { class: 'banner bad', role: 'alert' },
    h('p', null, h('b', null, `Not updated since ${clock(state.updatedAt)}. `), state.failure),
    button('Try now', refresh),
  );
}

function notice() {
  const { text, failed } = state.notice ?? {};
  const dismiss = failed && button('Dismiss', () => update({ notice: undefined }));
  const toast = text && h('div', { class: failed ? 'toast bad' : 'toast' }, text, dismiss);
  return h('div', { class: 'notices', role: 'status' }, toast);
}
