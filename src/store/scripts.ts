import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageFile } from '../package-files.js';

export interface Script {
  source: string;
  sha: string;
}

const loaded = new Map<string, Script>();

/** The script in `src/lua/<name>.lua`, with each `--#include` replaced once by its file in `lib/`. */
export function loadScript(name: string): Script {
  let script = loaded.get(name);
  if (!script) {
    const source = withoutUnused(expand(name, new Set()));
    script = { source, sha: createHash('sha1').update(source).digest('hex') };
    loaded.set(name, script);
  }
  return script;
}

function expand(name: string, included: Set<string>): string {
  if (included.has(name)) return '';
  included.add(name);
  return readFileSync(packageFile(`src/lua/${name}.lua`), 'utf8').replace(
    /^--#include (\S+)/gm,
    (_line, library: string) => expand(`lib/${library}`, included),
  );
}

/** Lua makes every function anew on each call, whether or not the script uses it. */
function withoutUnused(source: string): string {
  let code = source.replace(/^ *--.*\n/gm, '');
  // From the last to the first, since a function can be used only by those after it.
  for (const { 0: text, 1: name, index } of [
    ...code.matchAll(/^local function (\w+)\(.*?^end\n/gms),
  ].reverse()) {
    const after = code.slice(index + text.length);
    if (!after.includes(name!)) code = code.slice(0, index) + after;
  }
  return code;
}
