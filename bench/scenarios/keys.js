import { drainPass } from '../passes.js';

const settings = { warmUp: 10_000, jobs: 200_000 };

// BullMQ keeps no order by key, so it drains the same jobs as plain ones.
export const keys = {
  name: 'keys',
  title: 'draining jobs in order over 1,000 keys',
  settings,
  sides: { troupe: { keys: 1000 }, bullmq: {}, groupmq: { keys: 1000 } },
  pass: drainPass,
  columns: ['redisBytesPerJob'],
  targets: [{ against: 'bullmq', atLeast: 3 }],
};

export const manyKeys = {
  name: 'many-keys',
  title: 'draining jobs in order over 100,000 keys',
  settings: { ...settings, keys: 100_000 },
  sides: { troupe: {}, 'troupe-1000-keys': { library: 'troupe', keys: 1000 }, groupmq: {} },
  pass: drainPass,
  columns: ['redisBytesPerJob'],
  targets: [
    { against: 'troupe-1000-keys', atLeast: 0.8 },
    { figure: 'redisCpuUsPerJob', against: 'troupe-1000-keys', atMost: 1.25 },
  ],
};
