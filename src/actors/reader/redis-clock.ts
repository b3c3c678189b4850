/** Twice the rate at which NTP slews a clock. */
const MAX_DRIFT = 0.001;

/**
 * Tells when Redis ran a call, on this process's clock. A blocking call may run long after it was
 * sent, and a frozen process reads a reply long after it came, so neither moment will do.
 */
export class RedisClock {
  /** Redis's clock is at most this far ahead. The quickest calls give the tightest bound. */
  private maxAhead = Infinity;
  private measuredAt = 0;

  /** The earliest moment at which Redis can have read `redisTime`, in whole ms, from its clock. */
  earliest(redisTime: number, sentAt: number, receivedAt: number): number {
    const known = this.maxAhead + (receivedAt - this.measuredAt) * MAX_DRIFT;
    const hasJumped = redisTime - receivedAt > known;
    this.maxAhead = Math.min(hasJumped ? Infinity : known, redisTime + 1 - sentAt);
    this.measuredAt = receivedAt;
    return Math.max(sentAt, redisTime - this.maxAhead);
  }
}
