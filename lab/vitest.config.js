import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { totals } from '../vitest.config.js';

export default defineConfig({
  root: fileURLToPath(new URL('..', import.meta.url)),
  test: {
    include: ['lab/**/*.lab.ts'],
    // A part may use what the whole machine shares, such as its mounts or the cache of builds.
    fileParallelism: false,
    unstubEnvs: true,
    reporters: ['verbose', totals],
    // These only end a test that hangs. The first test to need a release also builds it.
    testTimeout: 900_000,
    hookTimeout: 900_000,
    expect: { poll: { timeout: 90_000, interval: 50 } },
  },
});
