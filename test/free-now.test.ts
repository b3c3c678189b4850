import { expect, it } from 'vitest';
import { freeNow } from '../src/free-now.js';

it('gives up a large buffer at once, and leaves a small one to the collector', () => {
  const [large, small] = [Buffer.allocUnsafeSlow(2 ** 20), Buffer.from('in the shared pool')];
  freeNow(large);
  freeNow(small);
  expect([large.length, String(small)]).toEqual([0, 'in the shared pool']);
});
