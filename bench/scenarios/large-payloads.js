import { drainPass } from '../passes.js';

export const largePayloads = {
  name: 'large-payloads',
  title: 'draining jobs with 10 KB payloads',
  settings: { payloadBytes: 10_000, warmUp: 4000 },
  sides: { troupe: { jobs: 25_000 }, bullmq: { jobs: 10_000 }, 'bee-queue': { jobs: 12_000 } },
  pass: drainPass,
  targets: [{ against: 'bullmq', atLeast: 2 }],
};
