/** What a command adds to its answer so that the person knows what to try next. */
import { suggest } from '../options/suggest.js';
import type { Call } from './action.js';
import { shellWord } from './terminal/output.js';

const MAX_OFFERED = 10;

/** An empty answer is most often from the wrong Redis or prefix, so it says which they were. */
export function whereabouts({ client: { session } }: Call): string {
  return `under the prefix ${JSON.stringify(session.prefix)} at ${session.connection.address}`;
}

export function noQueues(call: Call): string {
  return `There are no queues ${whereabouts(call)}.`;
}

/** A command to offer, aimed as this one was. A URL is never repeated: it may hold a password. */
export function nextCommand({ flags }: Call, words: string[], group = flags.group): string {
  const kept = Object.entries({ group, prefix: flags.prefix, config: flags.config });
  const all = [...words, ...kept.flatMap(([flag, value]) => (value ? [`--${flag}`, value] : []))];
  return `troupe ${all.map(shellWord).join(' ')}${flags.redis ? ' --redis …' : ''}`;
}

/** A sentence, after a space, that helps someone who typed a name that is not among `names`. */
export function offer(wrong: string, names: string[]): string {
  const meant = suggest(wrong, names);
  if (meant !== undefined) return ` Did you mean ${JSON.stringify(meant)}?`;
  if (names.length === 0) return '';
  const more = names.length > MAX_OFFERED ? ', …' : '.';
  return ` There are: ${names.slice(0, MAX_OFFERED).join(', ')}${more}`;
}
