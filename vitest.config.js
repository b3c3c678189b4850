import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These need a package registry or Chromium: each has a `test:…` script, which `.ci/run` runs.
    exclude: [
      'test/interop/**',
      'test/servers/**',
      'test/browser/**',
      'test/package/install.test.ts',
    ],
    // The build is loaded as Node would load it, and not transformed again for every file.
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait on other processes, so more files than cores can run at once.
    maxWorkers: 3,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 15 } },
  },
});
