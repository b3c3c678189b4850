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
  const code = source.replace(/^\s*--.*\n/gm, '');
  const uses = new Map<string, number>();
  for (const word of code.match(/\w+/g)!) uses.set(word, (uses.get(word) ?? 0) + 1);
  const kept = code.replace(/^local function (\w+)\(.*?^end\n/gms, (text, name: string) =>
    uses.get(name)! > 1 ? text : '',
  );
  return kept === code ? code : withoutUnused(kept);
}
