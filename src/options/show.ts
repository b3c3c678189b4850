/** Repeats a user's value in a message: short, on one line, and without what may be a password. */
import { inspect } from 'node:util';

const MAX_CHARACTERS = 60;
const MAX_ITEMS = 5;

/** Of an object it gives only the keys, since a misplaced payload or setting may hold anything. */
export function show(value: unknown): string {
  if (value instanceof URL) return `the URL ${show(value.href)}`;
  if (Array.isArray(value)) return `[${abridge(value, showItem)}]`;
  if (typeof value === 'string') return brief(withoutCredentials(value));
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return brief(value);
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind === 'Date') return brief(value);
  if (kind !== 'Object') return `an object of type ${kind.slice(0, MAX_CHARACTERS)}`;
  const keys = Object.keys(value);
  return keys.length === 0 ? '{}' : `an object with the keys ${abridge(keys, show)}`;
}

export function childPath(parent: string, key: unknown): string {
  const bare = typeof key === 'string' && key.length <= MAX_CHARACTERS && /^[\w$-]+$/.test(key);
  if (!bare) return `${parent}[${show(key)}]`;
  return parent === '' ? key : `${parent}.${key}`;
}

function showItem(item: unknown): string {
  if (Array.isArray(item)) return '[...]';
  return typeof item === 'object' && item !== null ? '{...}' : show(item);
}

function abridge<T>(items: readonly T[], each: (item: T) => string): string {
  const shown = Array.from(items.slice(0, MAX_ITEMS), (item) => each(item));
  return [...shown, ...(items.length > MAX_ITEMS ? ['...'] : [])].join(', ');
}

function brief(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: MAX_CHARACTERS, breakLength: Infinity });
}

/** A mistyped URL cannot be parsed to find its password, so all that follows the scheme goes. */
function withoutCredentials(text: string): string {
  const colon = text.indexOf(':');
  if (colon < 0) return text;
  const isUrl = text.startsWith('//', colon + 1);
  const risky = text.includes('@', colon) || (isUrl && text.includes('?', colon));
  return risky ? `${text.slice(0, colon + (isUrl ? 3 : 1))}***` : text;
}
