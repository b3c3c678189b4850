// Bars that grow either way from 1× on a log scale, so that half is as long as double.
import { format } from '../report.js';

const WIDTH = 900;
const ROW = 22;
const X = { name: 24, detail: 156, from: 340, to: 640, times: 704, target: 800, verdict: 816 };
const TICKS = [0.001, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1000];
const LEGEND = [
  ['met', 'target met'],
  ['missed', 'target missed'],
  ['worse', 'worse than the peer'],
  ['plain', 'no target'],
];

// It paints its own background, because a page's theme need not be the one that the system reports.
const STYLE = `
text { font: 13px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
.card { fill: #fff; stroke: #d1d9e0 } .band { fill: #f6f8fa }
.grid { stroke: #d1d9e0 } .par { stroke: #59636e } .mark { fill: #1f2328; stroke: #fff }
.soft { fill: #59636e } .plain { fill: #8c959f }
.met { fill: #0969da } .missed { fill: #a86500 } .worse { fill: #cf222e }
.title { font-size: 18px } .title, .bold { font-weight: 600 } .small { font-size: 12px }
.end { text-anchor: end } .middle { text-anchor: middle }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc }
  .card { fill: #0d1117; stroke: #3d444d } .band { fill: #151b23 }
  .grid { stroke: #3d444d } .par { stroke: #9198a1 } .mark { fill: #f0f6fc; stroke: #0d1117 }
  .soft { fill: #9198a1 } .plain { fill: #768390 }
  .met { fill: #4493f8 } .missed { fill: #e3b341 } .worse { fill: #f85149 }
}`;

const escape = (words) => words.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
const round = (value) => Math.round(value * 10) / 10;
const text = (x, y, words, style = '') =>
  `<text x="${round(x)}" y="${y}" class="${style}">${escape(words)}</text>`;
const rect = (x, y, width, height, style) =>
  `<rect x="${round(x)}" y="${y}" width="${round(width)}" height="${height}" rx="2" class="${style}"/>`;
const mark = (x, y) => `<path d="M${round(x)} ${y - 7}l5 7l-5 7l-5 -7z" class="mark"/>`;

export function drawChart(groups, { machine, samples, scale }) {
  const rows = groups.flatMap((group) => group.rows);
  const targets = rows.filter((row) => 'met' in row);
  const title = `TroupeMQ meets ${targets.filter(({ met }) => met).length} of ${targets.length} targets`;
  const axis = axisOf(rows);
  const parts = [
    text(X.name, 36, title, 'title'),
    text(X.name, 57, 'Times better than the peer, on a log scale. Left of 1× is worse.', 'soft'),
    ...(scale < 1
      ? [text(WIDTH - 24, 36, `Scale ${scale}: too short to quote`, 'worse bold end')]
      : []),
    ...drawLegend(82),
  ];
  let y = 90;
  for (const group of groups) {
    parts.push(...drawGroup(group, y + 40, axis));
    y += 40 + group.rows.length * ROW;
  }
  const source =
    `Medians of ${samples}. ${machine.cores} × ${machine.cpu}, Node ${machine.node}, ` +
    `${machine.redis}, BullMQ ${machine.bullmq}, bee-queue ${machine.beeQueue}, groupmq ${machine.groupmq}`;
  const height = y + 46;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}\n</style>`,
    rect(0.5, 0.5, WIDTH - 1, height - 1, 'card'),
    ...parts,
    text(X.name, y + 28, source, 'soft small'),
    '</svg>\n',
  ].join('\n');
}

function axisOf(rows) {
  const values = rows.flatMap(({ times, target = 1 }) => [times, target]);
  const [low, high] = [Math.min(0.5, ...values) / 1.15, Math.max(2, ...values) * 1.15];
  return {
    ticks: TICKS.filter((tick) => tick >= low && tick <= high),
    at: (times) => X.from + ((X.to - X.from) * Math.log(times / low)) / Math.log(high / low),
  };
}

function drawLegend(y) {
  let x = X.name;
  const keys = LEGEND.flatMap(([style, words]) => {
    const key = [rect(x, y - 10, 12, 12, style), text(x + 18, y, words, 'small')];
    x += 44 + words.length * 6;
    return key;
  });
  return [...keys, mark(x + 6, y - 4), text(x + 18, y, 'target', 'small')];
}

function drawGroup({ heading, rows }, top, axis) {
  const bands = rows.flatMap((_, index) =>
    index % 2 === 0 ? [rect(16, top + index * ROW, WIDTH - 32, ROW, 'band')] : [],
  );
  const grid = axis.ticks.flatMap((tick) => [
    text(axis.at(tick), top - 8, `${tick}×`, 'soft small middle'),
    `<path d="M${round(axis.at(tick))} ${top - 3}v${rows.length * ROW + 3}" class="${tick === 1 ? 'par' : 'grid'}"/>`,
  ]);
  return [
    text(X.name, top - 8, heading, 'bold'),
    text(X.times, top - 8, 'ratio', 'soft small end'),
    ...(rows.some((row) => row.target)
      ? [text(X.target, top - 8, 'target', 'soft small end')]
      : []),
    ...bands,
    ...grid,
    ...rows.flatMap((row, index) => drawRow(row, top + index * ROW, axis)),
  ];
}

function drawRow({ group, name, detail, times, target, targetText, met }, top, { at }) {
  const verdict = met === undefined ? 'plain' : met ? 'met' : 'missed';
  // A baseline such as the floor is there to be approached, so being under it is no loss.
  const lost = times < 1 && group !== 'other';
  const style = lost ? 'worse' : verdict;
  const [left, right] = [at(1), at(times)].sort((a, b) => a - b);
  const y = top + 15.5;
  return [
    text(X.name, y, name),
    text(X.detail, y, detail, 'soft'),
    rect(left, top + 5, Math.max(2, right - left), 12, style),
    text(X.times, y, `${format(times)}×`, `bold end${lost ? ' worse' : ''}`),
    ...(target
      ? [
          mark(at(target), top + ROW / 2),
          text(X.target, y, targetText, 'soft end'),
          text(X.verdict, y, verdict, `bold ${verdict}`),
        ]
      : []),
  ];
}
