// Only parsed, so none of these addresses is ever connected to.
import { describe, expect, it } from 'vitest';
import { parseRedisSetting } from '../../dist/options/redis.js';
import { describeTarget } from '../../dist/store/target.js';

const parse = (setting) => parseRedisSetting(setting, 'redis');
const AT = { host: 'db.test', port: 6379, db: 0 };

describe('the redis option', () => {
  it.each([
    [' redis://db.test\n', AT],
    [new URL('rediss://db.test:7000/2'), { ...AT, port: 7000, db: 2, tls: {} }],
    ['redis://me:p%40%2F@db.test', { ...AT, username: 'me', password: 'p@/' }],
    ['redis://db.test?db=3&family=6&password=a', { ...AT, db: 3, family: 6, password: 'a' }],
    ['redis://[::1]:7000', { ...AT, host: '::1', port: 7000 }],
    ['unix:///run/a%20b.sock?db=2', { path: '/run/a b.sock', db: 2 }],
    [
      { url: 'rediss://db.test', tls: { ca: 'pem' } },
      { ...AT, tls: { ca: 'pem' } },
    ],
    [
      { url: undefined, host: '::1', port: '7000', password: null },
      { host: '::1', port: '7000' },
    ],
    [
      { host: 'db.test', family: '6' },
      { host: 'db.test', family: 6 },
    ],
    [
      { sentinels: [{ host: 'a.test' }], name: 'm' },
      { sentinels: [{ host: 'a.test' }], name: 'm' },
    ],
  ])('takes %o', (setting, options) => {
    expect(parse(setting)).toEqual({ kind: 'single', options });
  });

  it("takes a Cluster's credentials from its first URL", () => {
    expect(parse({ cluster: ['rediss://me:pw@a.test:1', 'redis://b.test:2'] })).toEqual({
      kind: 'cluster',
      nodes: [
        { host: 'a.test', port: 1 },
        { host: 'b.test', port: 2 },
      ],
      options: { username: 'me', password: 'pw', tls: {} },
    });
  });

  it.each([
    ['redis://:hunter2@db.test', 'db.test:6379'],
    ['redis://[::1]:7000', '[::1]:7000'],
    [{ sentinels: [{ host: 'a.test' }], name: 'm' }, '"m" through the sentinels at a.test:26379'],
  ])('names %o in messages by the address that is dialled', (setting, address) => {
    expect(describeTarget(parse(setting))).toBe(address);
  });

  it.each([
    ['', 'redis', 'It is empty'],
    [null, 'redis', 'ioredis options'],
    ['me:hunter2@db.test', 'redis', 'must start with redis://'],
    ['"redis://:hunter2@db.test"', 'redis', 'Remove the quotes'],
    ['/run/redis.sock', 'redis', 'Put unix:// before'],
    ['redis://', 'redis', 'no host'],
    ['redis://:hunter2#1@db.test', 'redis', 'percent-encoded'],
    ['redis://hunter2:1/x@db.test', 'redis', 'percent-encoded'],
    ['redis://hunter2?x@db.test', 'redis', 'percent-encoded'],
    ['redis://:hunter2%@db.test', 'redis', '%25'],
    ['redis://:hunter2@db.test?tls=true', 'redis', 'For TLS use rediss://'],
    ['redis://:hunter2@db.test/jobs', 'redis', 'database to be a number'],
    ['redis://db.test?family=ip', 'redis', '0, 4 or 6'],
    ['unix://run/redis.sock', 'redis', 'an absolute path'],
    [{ url: undefined }, 'redis.url', 'got undefined'],
    [{ host: 'redis://:hunter2@db.test' }, 'redis.host', 'A URL goes in "url"'],
    [{ host: 'db.test:6379' }, 'redis.host', 'with no port'],
    [{ port: NaN }, 'redis.port', 'a port from 1 to 65535'],
    [{ pasword: 'hunter2' }, 'redis.pasword', 'Did you mean "password"?'],
    [{ keyPrefix: 'a' }, 'redis.keyPrefix', 'Use the option "prefix"'],
    [{ retryStrategy() {} }, 'redis.retryStrategy', 'copied to other threads'],
    [{ sendCommand() {} }, 'redis', 'A client cannot be shared'],
    [{ sentinels: ['a.test:1'], name: 'm' }, 'redis.sentinels', '{ host, port }'],
    [{ sentinels: [{ host: 'a.test' }] }, 'redis.name', 'is required with sentinels'],
    [{ cluster: undefined }, 'redis.cluster', 'one or more URLs'],
    [{ cluster: ['redis://a.test', 'redis://b.test/1'] }, 'redis.cluster[1]', 'no database but 0'],
  ])('refuses %o, and repeats no password', (setting, path, problem) => {
    expect(() => parse(setting)).toThrow(
      expect.objectContaining({ path, message: expect.stringContaining(problem) }),
    );
    expect(() => parse(setting)).not.toThrow('hunter2');
  });
});
