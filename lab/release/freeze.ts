// Writes the frozen surface of the newest release, from a build of its commit. Run it with: npm run freeze-surface
import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { frozenFileOf, frozenFolderOf, RELEASES } from '../../test/release/support/frozen.js';
import { gather, SECTIONS } from '../../test/release/support/sections.js';
import { allOf } from '../../test/release/support/stage.js';
import { builtRelease } from './builds.js';

const release = RELEASES.at(-1);

// What is frozen stays as it is, so only the sections that have no file yet are written.
const missing = SECTIONS.filter((section) => !fs.existsSync(frozenFileOf(release, section)));

test(`${release.name} has sections to freeze`, () => {
  expect(missing, 'For a new release, first add it to test/release/releases.json').not.toEqual([]);
});

test.for(missing)('freeze %s', async (section, context) => {
  const { surface } = await gather(section, allOf(await builtRelease(context, release)));
  expect(surface).not.toEqual({});
  fs.mkdirSync(frozenFolderOf(release), { recursive: true });
  fs.writeFileSync(frozenFileOf(release, section), `${JSON.stringify(surface, null, 1)}\n`);
});
