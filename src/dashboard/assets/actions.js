/** What the buttons do: ask if it cannot be undone, act, and say what came of it. */
import { post } from './api.js';
import { refresh } from './feed.js';
import { counted } from './format.js';
import { state, update } from './state.js';

const NOTICE_MS = 6000;
const CANCEL_OUTCOMES = {
  removed: 'The job was removed.',
  signalled: 'The job was told to stop. It will not be retried.',
  not_found: 'The job had already left the queue.',
};

let busy = false;

export function setPaused({ queue, group, groups }, paused) {
  return run(async () => {
    const scope = { queue, group: groups.length > 1 ? group : undefined };
    const reply = await post(paused ? 'pause' : 'resume', scope);
    if (paused) return 'Paused. Running jobs will finish.';
    if (reply.paused) {
      const text = `${queue} was paused as a whole, so one group cannot resume alone.`;
      if (!(await ask('Resume every group?', text, 'Resume all'))) return undefined;
      await post('resume', { queue });
    }
    return 'Resumed.';
  });
}

export function replayJob({ queue, group }, { id }) {
  return run(async () => {
    const { count } = await post('replay', { queue, group, id });
    return count > 0 ? 'Replayed 1 job.' : 'The job is no longer dead.';
  });
}

export function promoteJob({ queue, group }, { id }) {
  return run(async () => {
    const { count } = await post('promote', { queue, group, id });
    return count > 0 ? 'The job is ready to run.' : 'The job is no longer delayed.';
  });
}

export function cancelJob({ queue, group }, job) {
  const verb = job.state === 'dead' ? 'Remove' : 'Cancel';
  const fate = job.state === 'active' ? 'told to stop, and not retried' : 'deleted for good';
  return run(async () => {
    const text = `${job.name} (${job.id}) will be ${fate}.`;
    if (!(await ask(`${verb} this job?`, text, `${verb} job`, 'danger'))) return undefined;
    return CANCEL_OUTCOMES[(await post('cancel', { queue, group, id: job.id })).outcome];
  });
}

export function replayAll({ queue, group }, total) {
  return run(async () => {
    const text = `${counted(total, 'job')} will go to the back of ${queue}, and start again at attempt 1.`;
    if (!(await ask('Replay every dead job?', text, 'Replay all'))) return undefined;
    return `Replayed ${counted((await post('replay-all', { queue, group })).count, 'job')}.`;
  });
}

/** `action` is `'replay'` or `'remove'`. */
export function clearError(
  { queue, group, cursor },
  { error, count, lastAt, jobName, message },
  action,
) {
  const [verb, done, text, tone] =
    action === 'replay'
      ? ['Replay', 'Replayed', 'Each goes to the back of the queue, and starts again at attempt 1.']
      : ['Remove', 'Removed', 'This cannot be undone.', 'danger'];
  return run(async () => {
    const title = `${verb} ${counted(count, 'job')} with this error?`;
    if (!(await ask(title, `${jobName}: ${message}\n\n${text}`, verb, tone))) return undefined;
    const reply = await post(`${action}-error`, { queue, group, cursor, error, until: lastAt });
    return `${done} ${counted(reply.count, 'job')}.`;
  });
}

async function ask(title, text, yes, tone = 'primary') {
  const agreed = await new Promise((answer) => {
    update({ question: { title, text, yes, tone, answer } });
  });
  update({ question: undefined, notice: agreed ? { text: 'Working…' } : undefined });
  return agreed;
}

/** One at a time, so that a double click acts once. */
async function run(action) {
  if (busy) return;
  busy = true;
  const notice = await action().then(
    (text) => text && { text },
    (error) => ({ text: error.message, failed: true }),
  );
  busy = false;
  if (!notice) return;
  update({ notice });
  await refresh();
  // The button may have gone with its job.
  if (document.activeElement === document.body) {
    document.querySelector('main').focus({ preventScroll: true });
  }
  if (notice.failed) return;
  setTimeout(() => state.notice === notice && update({ notice: undefined }), NOTICE_MS);
}
