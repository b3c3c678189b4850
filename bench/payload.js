export const PAYLOAD_BYTES = 80;

const ENVELOPE_BYTES = JSON.stringify({ n: 0, text: '' }).length - 1;
const texts = new Map();

/** The data of job `n`, which is exactly `bytes` long as JSON. */
export function payload(n, bytes = PAYLOAD_BYTES) {
  const length = bytes - ENVELOPE_BYTES - String(n).length;
  if (!texts.has(length)) texts.set(length, ''.padEnd(length, 'abcdefghijklmnopqrstuvwxyz'));
  return { n, text: texts.get(length) };
}

export function payloads(from, to, bytes) {
  const list = [];
  for (let n = from; n < to; n++) list.push(payload(n, bytes));
  return list;
}

/** Jobs are dealt out to a side's `keys` in turn. */
export const keyOf = ({ n }, { keys }) => `k${n % keys}`;
