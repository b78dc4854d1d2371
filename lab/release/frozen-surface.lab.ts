// The frozen files are what the release really gives, so that none can be edited to let a change through.
import { expect, test } from 'vitest';
import { frozenSurface, RELEASES } from '../../test/release/support/frozen.js';
import { gather, SECTIONS } from '../../test/release/support/sections.js';
import { allOf } from '../../test/release/support/stage.js';
import { builtRelease } from './builds.js';

// The stories are those of the newest release. An earlier one does not know all of their steps.
const release = RELEASES.at(-1);

test.for(SECTIONS)(`${release.name} gives exactly its frozen surface: %s`, async (section, context) => {
  const { surface, said } = await gather(section, allOf(await builtRelease(context, release)));
  expect(surface, said).toEqual(frozenSurface(release, section));
});
