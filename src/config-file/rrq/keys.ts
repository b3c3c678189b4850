/** Reads the keys of one table in an rrq.toml, and remembers which were never asked for. */
import { distance } from 'fastest-levenshtein';
import { ConfigError } from '../../errors.js';
import {
  check,
  childPath,
  isBetween,
  isRecord,
  rule,
  secretRule,
  type Rule,
} from '../../options/check.js';
import { suggest } from '../../options/suggest.js';
import type { Table } from '../toml.js';

/** A top-level key's value: that of the variable `RRQ_<KEY>`, or the file's, or `fallback`. */
export type Setting = <T>(name: string, expected: Rule<T>, fallback: T) => T;

/** For a span that is stored, not waited for with a timer. */
export const MAX_SECONDS = 1e9;

export const tableRule: Rule<Table> = secretRule('a table', isRecord);
const tablesRule = secretRule<Table[]>(
  'tables, each under a heading in [[double brackets]]',
  (value) => Array.isArray(value) && value.every(isRecord),
);

export function seconds(min: number, max: number): Rule<number> {
  return rule(`a number of seconds from ${min} to ${max}`, (value) => isBetween(value, min, max));
}

export function toMs<T extends number | undefined>(value: T): T {
  return (value === undefined ? value : Math.round(value * 1000)) as T;
}

export class Keys {
  private readonly asked = new Set<string>();
  private readonly children: Keys[] = [];

  constructor(
    private readonly values: Table,
    readonly path: string,
  ) {}

  get names(): string[] {
    return Object.keys(this.values);
  }

  get<T>(name: string, expected: Rule<T>): T | undefined {
    this.asked.add(name);
    if (!Object.hasOwn(this.values, name)) return undefined;
    return check(expected, this.values[name], childPath(this.path, name));
  }

  require<T>(name: string, expected: Rule<T>): T {
    const value = this.get(name, expected);
    if (value === undefined) throw this.mistake(name, 'is required');
    return value;
  }

  /** A table that is absent counts as empty. */
  table(name: string): Keys {
    return this.adopt(this.get(name, tableRule) ?? {}, childPath(this.path, name));
  }

  tables(name: string): Keys[] {
    const path = childPath(this.path, name);
    return (this.get(name, tablesRule) ?? []).map((one, index) =>
      this.adopt(one, `${path}[${index}]`),
    );
  }

  mistake(name: string, problem: string): ConfigError {
    return new ConfigError(childPath(this.path, name), problem);
  }

  /** A warning for each key, here or below, that nothing has asked for. It never gives the value. */
  unused(): string[] {
    const absent = [...this.asked].filter((name) => !Object.hasOwn(this.values, name));
    const own = this.names
      .filter((name) => !this.asked.has(name))
      .map((name) => {
        const near = suggest(name, absent);
        // RRQ's many other keys resemble these too, so only a slip of the finger gets a hint.
        const isSlip = near !== undefined && distance(near, name.toLowerCase()) <= 2;
        return `${childPath(this.path, name)} is not used${isSlip ? `. Did you mean ${near}?` : ''}`;
      });
    return [...own, ...this.children.flatMap((child) => child.unused())];
  }

  private adopt(values: Table, path: string): Keys {
    const child = new Keys(values, path);
    this.children.push(child);
    return child;
  }
}

/** The key as this file spells it: older releases say "executor" for "runner". */
export function spelling(root: Keys, name: string): string {
  const older = name.replace('runner', 'executor');
  return root.names.includes(older) && !root.names.includes(name) ? older : name;
}
