import { readFileSync } from 'node:fs';

const page = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
const RULES = /^ACL SETUSER app on >password (.*?)\n```/ms.exec(page)[1].split(/\s+/);

export const PASSWORD = 'p@ss/w:rd#%ü?';
export const DOCUMENTED_COMMANDS = RULES.filter((rule) => rule[0] === '+').map((rule) =>
  rule.slice(1),
);

/** Those that the manual lists for particular uses. */
export const FURTHER_COMMANDS = [...page.matchAll(/^\| `\+(\w+)/gm)].map(([, name]) => name);

/** The rules that the manual publishes, for this prefix. */
export const aclFor = (prefix) => RULES.map((rule) => rule.replace('troupe', prefix));

/** Makes or replaces the user "app", and gives `url` with its credentials. */
export async function createUser(raw, url, rules) {
  await raw.acl('SETUSER', 'app', 'reset', 'on', `>${PASSWORD}`, ...rules);
  return url.replace('://', `://app:${encodeURIComponent(PASSWORD)}@`);
}
