import { defineConfig } from 'vitest/config';

/** Ends the run with one plain line of totals, for tools that read logs. */
export const totals = {
  onTestRunEnd(modules) {
    const states = modules.flatMap((module) => [...module.children.allTests()].map((test) => test.result().state));
    const count = (state) => states.filter((each) => each === state).length;
    console.log(`${count('passed')} passed, ${count('failed')} failed, ${count('skipped')} skipped`);
  },
};

/** These replace modules or globals. The rest share processes, which saves loading and compiling dibs for each file. */
const ISOLATED = [
  'test/simulation/*.test.ts',
  'test/format/no-compiler.test.ts',
  'test/peer/reconnect.test.ts',
  'test/status/finder-ways.test.ts',
];

// Nothing here dials beyond loopback, and reading these certificates can triple the start of each process.
delete process.env.NODE_EXTRA_CA_CERTS;

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'shared', include: ['test/**/*.test.ts'], exclude: ISOLATED, isolate: false } },
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
    ],
    unstubEnvs: true,
    restoreMocks: true,
    reporters: ['default', totals],
    maxWorkers: 3,
    // These only end a test that hangs; no test asserts on time.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 90_000, interval: 25 } },
  },
});
