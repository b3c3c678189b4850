/** Draws that depend only on `seed` and `stream`, so that a job or a plan can be made again. */
export function randomOf(seed, stream) {
  let state = mix(mix(seed) + stream);
  const next = () => mix((state = (state + 0x9e3779b9) | 0)) / 2 ** 32;
  const between = (min, max) => min + Math.floor(next() * (max - min + 1));
  return {
    between,
    pick: (items) => items[between(0, items.length - 1)],
    /** One of an object's keys, as often as its value says. */
    weighted(weights) {
      const entries = Object.entries(weights);
      let left = next() * entries.reduce((sum, [, weight]) => sum + weight, 0);
      return entries.find(([, weight]) => (left -= weight) < 0)[0];
    },
  };
}

/** MurmurHash3's finalizer. */
function mix(value) {
  let x = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return (x ^ (x >>> 16)) >>> 0;
}
