// Plain JavaScript, because handler threads and child processes load it without vitest.
import { existsSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';

const POLL_MS = 5;

/**
 * What tests and handlers share outside the product, in one folder: a file of what really
 * happened, and gates at which handlers wait until the test opens them.
 */
export class Ledger {
  /** The ledger of a module that was loaded through `ledger.module(url)`. */
  static of(moduleUrl) {
    return new Ledger(new URL(moduleUrl).searchParams.get('ledger'));
  }

  constructor(folder) {
    this.folder = folder;
    this.file = join(folder, 'ledger.jsonl');
  }

  /** The URL under which a handler module finds this ledger. */
  module(url) {
    return `${url}?${new URLSearchParams({ ledger: this.folder })}`;
  }

  /** The stock handlers of `handlers.js`, for a queue's `handlers`. */
  get handlers() {
    return this.module(new URL('./handlers.js', import.meta.url));
  }

  /** One appending write, so that it survives a kill and never mixes with another thread's. */
  note(type, fields = {}) {
    const thread = `${process.pid}/${threadId}`;
    const entry = { type, at: Date.now(), pid: process.pid, thread, ...fields };
    this.descriptor ??= openSync(this.file, 'a');
    writeSync(this.descriptor, `${JSON.stringify(entry)}\n`);
  }

  /** In the order in which they were written; all of them, or those of one type and job id. */
  entries(type, id) {
    const text = existsSync(this.file) ? readFileSync(this.file, 'utf8') : '';
    const entries = text
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
    return entries.filter(
      (entry) => (!type || entry.type === type) && (id === undefined || entry.id === id),
    );
  }

  ids(type) {
    return this.entries(type).map(({ id }) => id);
  }

  /** Waits until there are at least `count` such entries, and gives them. */
  async waitFor(type, count = 1, id = undefined) {
    for (const deadline = Date.now() + 30_000; ; await sleep(POLL_MS * 2)) {
      const entries = this.entries(type, id);
      if (entries.length >= count) return entries;
      if (Date.now() < deadline) continue;
      throw new Error(`The ledger has ${entries.length} "${type}" entries, and not ${count}`);
    }
  }

  open(gate = 'gate') {
    writeFileSync(join(this.folder, `${gate}.open`), '');
  }

  isOpen(gate = 'gate') {
    // With the folder gone the test is over, and nothing should go on waiting.
    return existsSync(join(this.folder, `${gate}.open`)) || !existsSync(this.folder);
  }

  /** Resolves when the gate is open, or rejects with the signal's reason. */
  async opened(gate = 'gate', signal = undefined) {
    while (!this.isOpen(gate)) {
      signal?.throwIfAborted();
      await sleep(POLL_MS);
    }
  }

  /** Holds the thread as a busy loop would, but leaves the core to other tests. */
  blockUntil(gate = 'gate') {
    const never = new Int32Array(new SharedArrayBuffer(4));
    while (!this.isOpen(gate)) Atomics.wait(never, 0, 0, POLL_MS);
  }
}
