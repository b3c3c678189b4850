import { update } from './state.js';

const KEY = 'troupemq-theme';

const systemTheme = () => (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');

export const currentTheme = () => document.documentElement.dataset.theme || systemTheme();

export function applyTheme() {
  try {
    document.documentElement.dataset.theme = localStorage.getItem(KEY) ?? '';
  } catch {
    // Storage is blocked, so the system's theme holds.
  }
}

/** Choosing the system's own theme goes back to following it. */
export function toggleTheme() {
  const wanted = currentTheme() === 'dark' ? 'light' : 'dark';
  const choice = wanted === systemTheme() ? '' : wanted;
  document.documentElement.dataset.theme = choice;
  update({});
  try {
    localStorage.setItem(KEY, choice);
  } catch {
    // Storage is blocked, so the choice lasts until a reload.
  }
}
