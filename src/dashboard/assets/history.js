/** The charts' past. It is kept in the page, so that any of several servers can answer a poll. */
const HISTORY_MS = 10 * 60_000;
/** Over a shorter time, the jitter of the requests would outweigh the rate. */
const MIN_STEP_MS = 500;

/** Each is `{ at, points }`, with a point for each queue and group. */
const samples = [];

const keyOf = ({ queue, group }) => `${queue}\n${group}`;

export function record({ rows, queues }) {
  const at = Date.now();
  const last = samples.at(-1);
  if (last && at - last.at < MIN_STEP_MS) return;
  const points = new Map();
  for (const row of rows) {
    const totals = { completed: row.counts.completed, failed: row.failedAttempts };
    const before = last?.points.get(keyOf(row))?.totals;
    // A total falls when Redis loses its data.
    const rate = (name) =>
      before && (1000 * Math.max(0, totals[name] - before[name])) / (at - last.at);
    const { waiting } = row.counts;
    points.set(keyOf(row), {
      totals,
      waiting,
      completed: rate('completed'),
      failed: rate('failed'),
    });
  }
  const filtered = queues.matching < queues.total;
  samples.push({ at, points, filtered, partial: filtered || last?.filtered });
  while (samples[0].at < at - HISTORY_MS) samples.shift();
}

/** The sum over `rows` of `'completed'` or `'failed'` a second, or of `'waiting'`. */
export function seriesOf(rows, measure) {
  const keys = rows.map(keyOf);
  return samples.flatMap(({ at, points, partial }) => {
    const known = keys.map((key) => points.get(key)?.[measure]).filter((one) => one !== undefined);
    // A queue that was filtered out then would look like a dip in the sum.
    if (partial && known.length < keys.length) return [];
    return known.length > 0 ? [{ at, value: known.reduce((sum, one) => sum + one) }] : [];
  });
}
