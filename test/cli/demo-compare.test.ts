import { expect, test } from 'vitest';
import { compareTrees } from '../../src/cli/demo/compare.js';
import { scratch, writeTree } from '../support/scratch.js';

test("the demo's comparison notices a changed, a missing and an extra file", async () => {
  const original = writeTree(scratch(), { same: 'x', changed: 'abc', missing: 'x' });
  const copy = writeTree(scratch(), { same: 'x', changed: 'abd', extra: 'x' });
  const { differing } = await compareTrees(original, copy, new AbortController().signal);
  expect(differing.sort()).toEqual(['changed', 'extra', 'missing'].map((name) => `${original}/${name}`));
});
