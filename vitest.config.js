import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need Python and PyPI, or Chromium: see `test:interop`, `test:servers` and `test:browser`.
    exclude: ['test/interop/**', 'test/servers/**', 'test/browser/**'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 3,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 15 } },
  },
});
