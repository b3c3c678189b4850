import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { startThrowawayRedis } from '../dist/embedded/throwaway.js';
import { connect } from '../dist/index.js';
import { startProxy } from '../test/support/proxy.js';
import { Member } from './member.js';
import { QUEUE, TOPOLOGIES, clientSettings } from './settings.js';

// A small log is quick to load again, and gets rewritten during the faults.
const REDIS_ARGS = '--appendonly yes --appendfsync always --auto-aof-rewrite-min-size 16mb';
const POLL_MS = 25;

/** One Redis, the processes around it, and the harness's own connection, which no fault aims at. */
export class Rig {
  members = [];
  #proxies = [];
  #ending = new AbortController();
  #folder = mkdtempSync(join(tmpdir(), 'troupe-chaos-'));
  #starting;
  ledgerFolder = join(this.#folder, 'ledger');
  /** Rejects when the run cannot go on. */
  failed = new Promise((_resolve, reject) => (this.fail = reject));

  async start() {
    process.on('exit', this.#destroy);
    mkdirSync(this.ledgerFolder);
    await this.startRedis();
    for (const role of [...TOPOLOGIES, 'producer']) {
      this.members.push(new Member(role, await this.#newProxy(), this.ledgerFolder, this.fail));
    }
    [this.workers, this.producer] = [this.members.slice(0, -1), this.members.at(-1)];
    const { url } = await this.#newProxy();
    this.client = await connect({ ...clientSettings(url), commandTimeoutMs: 30_000 });
    this.queue = this.client.queue(QUEUE);
    await Promise.all(this.members.map((member) => this.startMember(member)));
  }

  startMember(member) {
    this.#ending.signal.throwIfAborted();
    return member.start();
  }

  async startRedis() {
    this.#ending.signal.throwIfAborted();
    const dir = join(this.#folder, 'redis');
    this.#starting = startThrowawayRedis({ dir, args: REDIS_ARGS.split(' ') });
    this.server = await this.#starting;
    for (const proxy of this.#proxies) proxy.redirect(this.server.port);
  }

  async killRedis() {
    const { server } = this;
    this.server = undefined;
    // Its port may now go to a stranger, so the proxies are pointed at one that cannot be bound.
    for (const proxy of this.#proxies) proxy.redirect(0);
    process.kill(server.pid, 'SIGKILL');
    await server.stop();
  }

  /** Lends a plain connection to Redis. */
  async withRedis(use) {
    const redis = new Redis(this.server.url, { protocol: 2, retryStrategy: null });
    try {
      return await use(redis);
    } finally {
      redis.disconnect();
    }
  }

  /** Rejects once the rig has stopped, which ends every loop that is built on it. */
  async sleep(ms) {
    await sleep(ms, undefined, { ref: false });
    this.#ending.signal.throwIfAborted();
  }

  /** Whether the condition came true in time. */
  async until(condition, ms) {
    for (const end = performance.now() + ms; !(await condition()); await this.sleep(POLL_MS)) {
      if (performance.now() > end) return false;
    }
    return true;
  }

  async stop() {
    this.#ending.abort();
    await Promise.all(this.members.map((member) => member.kill()));
    await this.client?.close();
    await Promise.all(this.#proxies.map((proxy) => proxy.stop()));
    await (await this.#starting?.catch(() => undefined))?.stop();
    this.server = undefined;
    process.off('exit', this.#destroy);
    this.#destroy();
  }

  /** Needs no event loop. A frozen process could not notice that its parent has gone. */
  #destroy = () => {
    for (const member of this.members) void member.kill();
    if (this.server) process.kill(this.server.pid, 'SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 5 });
  };

  async #newProxy() {
    const proxy = await startProxy(this.server.port);
    this.#proxies.push(proxy);
    return proxy;
  }
}
