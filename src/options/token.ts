import { createHash, timingSafeEqual } from 'node:crypto';

/** Compares digests, so that the time taken shows neither the token's length nor its content. */
export function isSameToken(given: string, expected: string): boolean {
  return timingSafeEqual(digest(given), digest(expected));
}

function digest(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}
