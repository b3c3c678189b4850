import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { engineError } from '../handlers/verdict.js';
import { Bell, settlesWithin } from '../waiting.js';
import { StdioChannel } from './channel.js';
import { dial, reconnectDelay, untilLost } from './dial.js';
import { Peer, type Site } from './peer.js';
import type { Roster } from './roster.js';
import { RunnerProcess } from './runner-process.js';
import type { Launch } from './setup.js';

const HOST = '127.0.0.1';
const PROBE_MS = 25;
const MAX_RESTART_DELAY_MS = 10_000;
/** A process that lasts this long, or answers a request, has shown that it can start. */
const HEALTHY_AFTER_MS = 10_000;

/** One place in a managed runner's pool: starts its process, and starts it again when it ends. */
export class ManagedRunner {
  private readonly bell = new Bell();
  private readonly label: string;
  private process: RunnerProcess | undefined;
  private site: Site | undefined;
  private running: Promise<void> | undefined;
  private stopping = false;
  /** RRQ's runners take their address as arguments since 0.9.15, and refuse them before. */
  private addressAsArguments: boolean;
  private everReady = false;

  constructor(
    private readonly launch: Launch,
    private readonly index: number,
    private readonly roster: Roster,
  ) {
    this.label = `process ${index + 1} of the runner ${roster.setup.name}`;
    this.addressAsArguments = roster.setup.protocol === 'v2';
  }

  /**
   * Resolves when the process is ready, or has failed and will be tried again. Rejects if its
   * program cannot be run at all.
   */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.running = this.run(resolve, reject);
    });
  }

  async stop(ms: number): Promise<void> {
    this.stopping = true;
    if (this.site) this.site.ended = true;
    this.bell.ring();
    await this.process?.stop(Math.min(ms, this.launch.stopGraceMs));
    await this.running;
  }

  private async run(started: () => void, unrunnable: (error: Error) => void): Promise<void> {
    const { outlet } = this.roster.hooks;
    const what = `running ${this.label}`;
    for (let failures = 0; !this.stopping;) {
      const since = performance.now();
      const { reason, peers } = await this.live(() => {
        outlet.resolved(what);
        started();
      });
      if (this.stopping) return;
      const error = engineError(
        'RUNNER_FAILED',
        `The runner ${JSON.stringify(this.roster.setup.name)} (${this.launch.cmd[0]}) failed: ${reason.message}`,
      );
      if (this.process?.unrunnable) unrunnable(error);
      const healthy =
        this.site?.ended ||
        peers.some(({ answered }) => answered > 0) ||
        performance.now() - since > HEALTHY_AFTER_MS;
      failures = healthy && peers.length > 0 ? 0 : failures + 1;
      const guessing = !this.everReady && this.roster.setup.protocol === 'v2';
      if (guessing) this.addressAsArguments = !this.addressAsArguments;
      // The second guess's complaint would hide the first's, which is the likelier to be right.
      if (failures > 0 && !(guessing && this.addressAsArguments)) outlet.problem(what, error);
      if (!guessing || this.addressAsArguments) started();
      await this.bell.until(() => this.stopping, reconnectDelay(failures, MAX_RESTART_DELAY_MS));
    }
  }

  /** One life of the process, from its start to its end. */
  private async live(ready: () => void): Promise<{ reason: Error; peers: Peer[] }> {
    let peers: Peer[] = [];
    let reason: Error;
    this.process = undefined;
    this.site = { label: this.label, kill: () => this.process?.signal('SIGKILL') };
    try {
      peers =
        this.roster.setup.protocol === 'stdio'
          ? this.startOnStdio(this.site)
          : await this.startListening(this.site);
      this.everReady = true;
      ready();
      reason = await untilLost(peers, this.process!.exited);
    } catch (error) {
      reason = error as Error;
    }
    const process = this.process as RunnerProcess | undefined;
    // How it exited says more than that its connection closed.
    if (process && (await settlesWithin(process.exited, peers.length > 0 ? 200 : 0)))
      reason = await process.exited;
    await process?.stop(this.launch.stopGraceMs);
    return { reason, peers };
  }

  private spawn(args: string[], env: Record<string, string>): RunnerProcess {
    if (this.stopping) throw new Error('the runtime is stopping');
    const { setup, hooks } = this.roster;
    return (this.process = new RunnerProcess(this.launch, { args, env }, setup.name, hooks.outlet));
  }

  private startOnStdio(site: Site): Peer[] {
    const process = this.spawn([], {});
    const { stdin, stdout } = process.child;
    const channel = new StdioChannel(stdin, stdout, (line) => process.log(line, 'stdout'));
    return [new Peer(channel, site, 1, this.roster.setup, this.roster.hooks, this.roster)];
  }

  private async startListening(site: Site): Promise<Peer[]> {
    const { launch } = this;
    const port = await claimPort(launch.port === undefined ? 0 : launch.port + this.index);
    const address = `${HOST}:${port}`;
    const env = { RRQ_RUNNER_TCP_SOCKET: address, RRQ_EXECUTOR_TCP_SOCKET: address };
    const process = this.spawn(this.addressAsArguments ? ['--tcp-socket', address] : [], env);
    process.logOutput(process.child.stdout, 'stdout');
    const deadline = performance.now() + launch.startTimeoutMs;
    while (!process.hasExited && !this.stopping && performance.now() < deadline) {
      const peers = await dial({ host: HOST, port }, site, this.roster).catch(() => undefined);
      if (peers) return peers;
      await this.bell.wait(PROBE_MS);
    }
    throw new Error(`it did not listen on its port within ${launch.startTimeoutMs} ms`);
  }
}

/** Shows that a port is free, so that whoever answers on it next is not a stranger. 0 finds one. */
async function claimPort(wanted: number): Promise<number> {
  const server = createServer().listen(wanted, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
