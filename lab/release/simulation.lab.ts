// The model must be able to fail. Here it judges the first release, unchanged, on faults that the release is known to have.
import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { RELEASES } from '../../test/release/support/frozen.js';
import { STORIES } from '../../test/simulation/stories.js';
import { builtRelease } from './builds.js';

test.for(Object.keys(STORIES))('the model finds the fault of release 0.1.0 in the story %s', async (name, context) => {
  const env = { ...process.env, DIBS_SIMULATED_RELEASE: await builtRelease(context, RELEASES[0]) };
  const { status, stdout, stderr } = spawnSync(process.execPath, ['test/simulation/simulate.js', '--story', name], {
    env,
    encoding: 'utf8',
  });
  expect(stdout + stderr).toContain(`FAILED. ${STORIES[name].check}: `);
  expect(status).toBe(1);
});
