/** Judges whether a Redis server is a safe place for jobs. */
import type { ServerState } from '../../store/server.js';
import { formatBytes, formatNumber } from '../terminal/format.js';

const NEARLY_FULL = 0.8;
const FULL = 0.95;

export interface Finding {
  /** `'unknown'` is for what Redis would not say. It is never held against it. */
  level: 'ok' | 'unknown' | 'warn' | 'fail';
  subject: string;
  text: string;
}

type Verdict = [level: Finding['level'], text: string];

const DENIED: Verdict = ['unknown', 'Redis does not tell this user (INFO)'];

export function judgeServer(server: ServerState, address: string): Finding[] {
  const verdicts = {
    redis: identity(server, server.node ?? address),
    persistence: persistence(server),
    eviction: eviction(server),
    memory: memory(server),
  };
  return Object.entries(verdicts).map(([subject, [level, text]]) => ({ level, subject, text }));
}

function identity(server: ServerState, address: string): Verdict {
  const { product = 'Redis', version = 'of unknown version', replica, roundTripMs } = server;
  const what = `${product} ${version} at ${address}`;
  if (replica) return ['fail', `${what} is a replica. Connect to its primary`];
  return ['ok', `${what} answers in ${formatNumber(roundTripMs)} ms`];
}

function persistence({ appendOnly, snapshots, saveFailed }: ServerState): Verdict {
  if (appendOnly === undefined) return DENIED;
  if (saveFailed) return ['fail', "the last write to disk failed. See Redis's log"];
  if (appendOnly) return ['ok', 'the append-only file is on'];
  const loss = snapshots === false ? 'a restart loses every job' : 'a crash loses recent jobs';
  return ['warn', `the append-only file is off, so ${loss}. Set appendonly yes`];
}

function eviction({ evictionPolicy: policy, maxBytes }: ServerState): Verdict {
  if (policy === undefined) return DENIED;
  if (!policy.startsWith('allkeys')) return ['ok', `${policy} never deletes a job`];
  const remedy = 'Set maxmemory-policy noeviction';
  return maxBytes === 0
    ? ['warn', `${policy} would delete jobs if maxmemory were set. ${remedy}`]
    : ['fail', `${policy} deletes jobs when Redis is full. ${remedy}`];
}

function memory({ usedBytes, maxBytes }: ServerState): Verdict {
  if (usedBytes === undefined) return DENIED;
  if (!maxBytes) return ['ok', `${formatBytes(usedBytes)} used, with no maxmemory`];
  const share = usedBytes / maxBytes;
  const text = `${formatBytes(usedBytes)} of ${formatBytes(maxBytes)} used`;
  if (share < NEARLY_FULL) return ['ok', text];
  return [share < FULL ? 'warn' : 'fail', `${text}. Raise maxmemory, or drain the queues`];
}
