import { randomFillSync } from 'node:crypto';
import { monotonicFactory } from 'ulid';

// ulid's own source makes a system call for each character, about 100 µs for one id.
const pool = Buffer.allocUnsafe(4096);
let used = pool.length;

function pooledRandom(): number {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool[used++]! / 256;
}

/** A ULID that sorts after every one that this thread made before. */
export const newId: () => string = monotonicFactory(pooledRandom);
