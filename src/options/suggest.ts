/** Guesses which valid name was meant by one that is not. */
import { closest, distance } from 'fastest-levenshtein';

const MAX_COMPARED = 100;

/** What other queues and clients call our options, which no spelling check would find. */
const OTHER_NAMES: Record<string, string[]> = {
  redis: ['connection', 'url', 'redisurl', 'host', 'port', 'password'],
  handlers: ['processor', 'process', 'worker', 'jobs', 'tasks'],
  threads: ['workers'],
  maxAttempts: ['attempts', 'retries', 'maxretries', 'retrylimit'],
  leaseMs: ['lockduration', 'visibilitytimeout'],
  defaults: ['defaultjoboptions'],
  options: ['opts'],
  data: ['payload'],
  id: ['jobid'],
  dedupe: ['deduplication', 'unique', 'debounce', 'throttle'],
  kind: ['type', 'strategy'],
  multiplier: ['factor'],
  path: ['socket'],
  db: ['database'],
  tls: ['ssl'],
};

/** The name that was probably meant, or `undefined` if none is near enough to be of help. */
export function suggest(name: string, names: readonly string[]): string | undefined {
  const given = plain(name);
  const translated = names.find(
    (other) => Object.hasOwn(OTHER_NAMES, other) && OTHER_NAMES[other]!.includes(given),
  );
  if (translated) return translated;
  // A name that lacks a part or has one too many, such as `timeout`, beats edit distance.
  const related = names.filter((other) => contains(plain(other), given));
  const longer = names.filter((other) => other.length > 3 && contains(given, plain(other)));
  const candidates = [related, longer, names].find((list) => list.length > 0) ?? [];
  if (candidates.length === 0) return undefined;
  const plains = candidates.map(plain);
  const best = closest(given, plains);
  const isNear = distance(given, best) <= Math.max(given.length < 4 ? 1 : 2, given.length / 3);
  return isNear || candidates !== names ? candidates[plains.indexOf(best)] : undefined;
}

function plain(name: string): string {
  return name.slice(0, MAX_COMPARED).toLowerCase().replace(/[-_]/g, '');
}

function contains(whole: string, part: string): boolean {
  return part.length > 2 && whole.includes(part);
}
