import type { RedisOptions } from 'ioredis';
import { ConfigError } from '../errors.js';

const EXAMPLE = 'a URL such as redis://user:password@host:6379/0';
const ESCAPING = 'Characters such as # / ? @ in a password must be percent-encoded';
const PARAMETERS = ['db', 'family', 'username', 'password'];

/** Reads a `redis:`, `rediss:` or `unix:` URL. No message repeats any part of it. */
export function parseRedisUrl(given: unknown, path: string): RedisOptions {
  const refuse = (expected: string): ConfigError => new ConfigError(path, `expected ${expected}`);
  if (typeof given !== 'string' && !(given instanceof URL)) {
    throw refuse(`${EXAMPLE}, got ${given === undefined ? 'undefined' : 'another kind of value'}`);
  }
  const text = String(given).trim();
  if (!/^(rediss?:\/\/|unix:)/i.test(text)) throw refuse(`${EXAMPLE}. ${schemeAdvice(text)}`);
  const url = URL.parse(text);
  // An @ after the host means that the password ended the host early, and would be shown as one.
  const spills = url?.protocol !== 'unix:' && url?.pathname.includes('@');
  if (!url || url.hash !== '' || spills) throw refuse(`${EXAMPLE}. ${ESCAPING}`);
  const query = url.searchParams;
  if ([...query.keys()].some((name) => !PARAMETERS.includes(name))) {
    throw refuse(
      `no query parameter but ${PARAMETERS.join(', ')}. For TLS use rediss://, and for other ` +
        `ioredis options { url, ...options }. ${ESCAPING}`,
    );
  }
  const decode = (part: string): string => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw refuse('a % in the URL to be written as %25');
    }
  };

  const isSocket = url.protocol === 'unix:';
  if (isSocket && (url.host !== '' || !url.pathname.startsWith('/'))) {
    throw refuse('an absolute path after unix://, as in unix:///run/redis.sock');
  }
  if (!isSocket && url.hostname === '') throw refuse(`${EXAMPLE}, got one with no host`);
  if (url.port === '0') throw refuse('a port from 1 to 65535');
  const db = (isSocket ? '' : url.pathname.slice(1)) || (query.get('db') ?? '0');
  if (!/^\d+$/.test(db)) throw refuse("the URL's database to be a number");
  const family = query.get('family');
  if (family !== null && !/^[046]$/.test(family)) throw refuse("the URL's family to be 0, 4 or 6");
  const username = decode(url.username) || query.get('username');
  const password = decode(url.password) || query.get('password');
  return {
    ...(isSocket
      ? { path: decode(url.pathname) }
      : { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 6379) }),
    db: Number(db),
    ...(username && { username }),
    ...(password && { password }),
    ...(family && { family: Number(family) }),
    ...(url.protocol === 'rediss:' && { tls: {} }),
  };
}

function schemeAdvice(text: string): string {
  if (text === '') return 'It is empty';
  if (/^["']/.test(text)) return 'Remove the quotes around it';
  if (text.startsWith('/')) return "Put unix:// before a socket's path";
  return "It must start with redis://, rediss:// or unix://, or be 'embedded'";
}
