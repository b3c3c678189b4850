import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../package-files.js';

export interface Script {
  source: string;
  sha: string;
}

/** An include, or a top-level function that has none inside it. */
const PIECE = /^(--#include \S+|local function \w+\((?:(?!^--#).)*?^end\r?\n)/ms;

const files = new Map<string, string[]>();
const loaded = new Map<string, Script>();

/** The script in `src/lua/<name>.lua`, with each `--#include` replaced once by its file in `lib/`. */
export function loadScript(name: string): Script {
  let script = loaded.get(name);
  if (!script) {
    const source = withoutUnused(expand(name, new Set())).join('');
    script = { source, sha: createHash('sha1').update(source).digest('hex') };
    loaded.set(name, script);
  }
  return script;
}

function expand(name: string, included: Set<string>): string[] {
  if (included.has(name)) return [];
  included.add(name);
  return piecesOf(name).flatMap((piece) => {
    const library = /^--#include (\S+)/.exec(piece)?.[1];
    return library ? expand(`lib/${library}`, included) : piece;
  });
}

/** A file without its comments, cut into includes, top-level functions and the code between them. */
function piecesOf(name: string): string[] {
  let pieces = files.get(name);
  if (!pieces) {
    // Outside its comments it is ASCII, which Latin-1 holds in half the memory.
    const text = readFileSync(packageFile(`src/lua/${name}.lua`), 'latin1');
    pieces = text.replace(/^ *--(?!#).*\r?\n/gm, '').split(PIECE);
    files.set(name, pieces);
  }
  return pieces;
}

/** Lua makes every function anew on each call, whether or not the script uses it. */
function withoutUnused(pieces: string[]): string[] {
  const kept: string[] = [];
  // From the last to the first, since a function can be used only by those after it.
  for (const piece of pieces.toReversed()) {
    const name = /^local function (\w+)\(.*^end\r?\n$/ms.exec(piece)?.[1];
    if (!name || kept.some((later) => later.includes(name))) kept.push(piece);
  }
  return kept.reverse();
}
