import { expect, test } from 'vitest';
import { runSeed } from './run-seed.js';
import { STORIES } from './stories.js';

test.each(Object.keys(STORIES))('the story %s loses nothing, and claims nothing false', async (name) => {
  const { trace, failure } = await runSeed(1, STORIES[name]);
  expect(failure && [...trace, failure.stack].join('\n')).toBeUndefined();
  expect(trace.at(-1)).toContain('calm');
});
