/** The commands that the user must be allowed. docs/redis.md publishes them as an ACL. */

/** Those that scripts run, each with a number of arguments that Redis accepts for it. */
export const SCRIPT_COMMANDS: Record<string, number> = {
  // First, because the check clears up with it.
  DEL: 1,
  EXISTS: 1,
  GET: 1,
  HDEL: 2,
  HGET: 2,
  HGETALL: 1,
  HLEN: 1,
  HMGET: 2,
  HRANDFIELD: 1,
  HSCAN: 2,
  HSET: 3,
  HSETNX: 3,
  LINDEX: 2,
  LPOP: 1,
  PEXPIRE: 2,
  PTTL: 1,
  RENAME: 2,
  RPUSH: 2,
  SADD: 2,
  SET: 2,
  SISMEMBER: 2,
  SMEMBERS: 1,
  SREM: 2,
  SSCAN: 2,
  TIME: 0,
  UNLINK: 1,
  XADD: 4,
  XDEL: 2,
  XLEN: 1,
  XRANGE: 3,
  XREVRANGE: 3,
  XTRIM: 3,
  ZADD: 3,
  ZCARD: 1,
  ZMSCORE: 2,
  ZRANGE: 3,
  ZRANGEBYLEX: 3,
  ZRANGEBYSCORE: 3,
  ZREM: 2,
  ZREMRANGEBYLEX: 3,
  ZSCORE: 2,
};

/** Those that a script may not run, each as a call that returns at once and changes nothing. */
export function directProbes(key: string, waits: boolean): [string, ...(string | number)[]][] {
  return [
    ['EVALSHA', '0'.repeat(40), 1, key],
    ['BLPOP', key, -1],
    ['XREAD', 'STREAMS', key, 0],
    ...(waits ? [['WAIT', 0, 1] as [string, number, number]] : []),
  ];
}
