import { clock, compact, number, rate, span } from '../format.js';
import { seriesOf } from '../history.js';
import { Component, h } from '../preact.js';

const MIN_WINDOW_MS = 30_000;
const SIZE = 100;

/** Throughput, failures and backlog, summed over `rows`. */
export function charts(rows) {
  const chart = (title, measure, unit, format) =>
    h(Chart, { title, measure, unit, format, series: seriesOf(rows, measure) });
  return h(
    'div',
    { class: 'charts' },
    chart('Throughput', 'completed', 'completed / s', rate),
    chart('Failures', 'failed', 'failed attempts / s', rate),
    chart('Backlog', 'waiting', 'waiting', number),
  );
}

/** The last value of a measure, beside its shape. */
export function trend(row, measure) {
  const series = seriesOf([row], measure);
  const last = series.at(-1)?.value;
  const tone = series.some(({ value }) => value > 0) ? measure : 'flat';
  const label = h('span', { class: last ? '' : 'muted' }, rate(last));
  return h('span', { class: `trend ${tone}` }, label, plot(series, scaleOf(series, 1)));
}

class Chart extends Component {
  render({ title, measure, unit, format, series }, { pointer }) {
    const scale = scaleOf(series);
    const distance = ({ at }) => Math.abs(scale.x(at) - pointer);
    const pointed =
      pointer === undefined ? undefined : series.toSorted((a, b) => distance(a) - distance(b))[0];
    const shown = pointed ?? series.at(-1);
    const onPointerMove = ({ clientX, currentTarget }) => {
      const { left, width } = currentTarget.getBoundingClientRect();
      this.setState({ pointer: (SIZE * (clientX - left)) / width });
    };
    const onPointerLeave = () => this.setState({ pointer: undefined });
    const mark = (className, text) => h('span', { class: className }, text);
    return h(
      'section',
      { class: `card chart ${measure}`, 'aria-label': title },
      h('h2', null, title),
      h(
        'p',
        { class: 'reading' },
        h('strong', null, shown ? format(shown.value) : '–'),
        ` ${unit}${pointed ? ` at ${clock(pointed.at)}` : ''}`,
      ),
      h(
        'div',
        { class: 'frame', 'aria-hidden': true },
        h(
          'div',
          { class: 'y-axis' },
          [scale.top, scale.top / 2, 0].map((y) => mark('', compact(y))),
        ),
        h('div', { class: 'area', onPointerMove, onPointerLeave }, plot(series, scale, pointed)),
        h('div', { class: 'x-axis' }, mark('', `${span(scale.window)} ago`), mark('', 'now')),
      ),
    );
  }
}

/** The window grows with the history, and the top is a round number with a round half. */
function scaleOf(series, minWindowMs = MIN_WINDOW_MS) {
  const end = series.at(-1)?.at ?? 0;
  const window = Math.max(minWindowMs, end - (series[0]?.at ?? 0));
  const most = Math.max(2, ...series.map(({ value }) => value));
  const decade = 10 ** Math.floor(Math.log10(most));
  const top = decade * [1, 2, 3, 4, 6, 8, 10].find((step) => step * decade >= most);
  return {
    window,
    top,
    x: (at) => SIZE - (SIZE * (end - at)) / window,
    y: (value) => SIZE - (SIZE * value) / top,
  };
}

function plot(series, { x, y }, pointed) {
  const points = series.map(({ at, value }) => `${x(at).toFixed(2)},${y(value).toFixed(2)}`);
  const dot = pointed ?? series.at(-1);
  return h(
    'svg',
    { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: 'none', 'aria-hidden': true },
    dot && [
      h('path', { class: 'fill', d: `M${points.join('L')}V${SIZE}H${x(series[0].at)}Z` }),
      h('path', { class: 'line', d: `M${points.join('L')}` }),
      h('path', { class: 'dot', d: `M${x(dot.at)},${y(dot.value)}h0` }),
    ],
  );
}
