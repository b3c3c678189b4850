import { drainPass } from '../passes.js';

export const backlog = {
  name: 'backlog',
  title: 'draining a backlog, and one ten times as long',
  settings: { library: 'troupe', warmUp: 10_000 },
  sides: { 'troupe-200k': { jobs: 200_000 }, 'troupe-2m': { jobs: 2_000_000 } },
  pass: drainPass,
  columns: ['redisBytesPerJob'],
  // "The same" is taken as within a tenth.
  targets: [
    { side: 'troupe-2m', against: 'troupe-200k', atLeast: 0.9 },
    { side: 'troupe-2m', against: 'troupe-200k', figure: 'peakMemoryMb', atMost: 1.1 },
  ],
};
