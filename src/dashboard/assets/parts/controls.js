/** The buttons that change things. A read-only page has none. */
import { cancelJob, promoteJob, replayJob, setPaused } from '../actions.js';
import { h } from '../preact.js';
import { state } from '../state.js';
import { button } from './elements.js';

export const mayAct = () => !state.overview.readOnly;

export function pauseButton(row) {
  // One element for both labels, so that it keeps the focus.
  const props = { type: 'button', class: 'button', onClick: () => setPaused(row, !row.paused) };
  return mayAct() && h('button', props, row.paused ? 'Resume' : 'Pause');
}

export function jobButtons(route, job, tone) {
  if (!mayAct() || job.state === 'completed') return undefined;
  return [
    job.state === 'dead' && button('Replay', () => replayJob(route, job), tone),
    job.state === 'delayed' && button('Run now', () => promoteJob(route, job), tone),
    button(job.state === 'dead' ? 'Remove' : 'Cancel', () => cancelJob(route, job), 'danger'),
  ];
}
