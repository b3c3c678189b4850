import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Ledger } from './ledger-file.js';

/** Make it before the runtimes and workers that use it, so that it is removed after them. */
export function newLedger() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'troupe-ledger-')));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return new Ledger(folder);
}
