import { randomUUID } from 'node:crypto';
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Ledger } from './ledger-file.js';

/** Make it before the runtimes and workers that use it, so that it is removed after them. */
export function newLedger(onEnd = onTestFinished) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'troupe-ledger-')));
  onEnd(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return new Ledger(folder);
}

/**
 * Writes a handler module that has the stock handlers and `source`, and gives its path. The source
 * can use `ledger`, `sleep` and the package's exports as `troupe`.
 */
export function writeHandlers(ledger, source = '') {
  const url = (path) => JSON.stringify(new URL(path, import.meta.url).href);
  const file = join(ledger.folder, `handlers-${randomUUID()}.mjs`);
  const prelude = [
    `import { setTimeout as sleep } from 'node:timers/promises';`,
    // Every handler thread would load the whole package, so only a source that names it gets it.
    /\btroupe\b/.test(source) ? `import * as troupe from ${url('../../dist/index.js')};` : '',
    `import { Ledger } from ${url('./ledger-file.js')};`,
    `export * from ${JSON.stringify(ledger.handlers)};`,
    `const ledger = new Ledger(${JSON.stringify(ledger.folder)});`,
  ];
  writeFileSync(file, [...prelude, source].join('\n'));
  return file;
}

/** The most jobs that were between their `start` and their `end` at one time. */
export function peakRunning(ledger) {
  let [running, peak] = [0, 0];
  for (const { type } of ledger.entries()) {
    running += { start: 1, end: -1 }[type] ?? 0;
    peak = Math.max(peak, running);
  }
  return peak;
}
