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
    const source = expand(name, new Set());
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
