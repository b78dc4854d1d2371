import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { encodeRef, LISTING_CHUNK } from '../../../src/backup/format/content.js';
import { Entry } from '../../../src/backup/format/entry.js';
import { partPathOf } from '../../../src/backup/format/part-files.js';
import { PackingSink } from '../../../src/backup/repository/chunk-sink.js';
import { commit } from '../../../src/backup/repository/commit.js';
import { chunkIdOf } from '../../../src/crypto/hashes.js';
import { ownerWithSource, tarOf } from '../../support/backups.js';
import { listingOf, shell } from '../../support/file-kinds.js';
import { hashTree, noise, writeTree } from '../../support/scratch.js';

/** An owner whose snapshots are written entry by entry, and a folder beside the target that must never change. */
async function forger() {
  const setup = await ownerWithSource({ first: 'x' });
  await setup.backUp();
  const { repository } = setup.owner.node;
  const put = { signal: new AbortController().signal };
  const sink = new PackingSink(repository, put);
  const outside = writeTree(setup.grid.newFolder(), { secret: 'secret' });
  const stateOutside = () => [listingOf(outside), hashTree(outside)];
  const before = stateOutside();
  const contentOf = (id, length) => ({ depth: 0, refs: encodeRef({ id, length }) });
  const entry = (name, type, size, extras, content = undefined) => {
    const owner = { uid: process.getuid(), gid: process.getgid(), user: '', group: '' };
    const times = { mtimeNs: 10n ** 18n, ctimeNs: 0n, inode: 0n };
    return Entry.of({ name, type, size, mode: 0o777, ...owner, ...times }, extras, content);
  };
  const listing = (entries) => {
    const chunk = Buffer.concat([Buffer.of(LISTING_CHUNK.entries), ...entries.map(({ bytes }) => bytes)]);
    return contentOf(sink.addListing(chunk), chunk.length);
  };
  return {
    ...setup,
    outside,
    entry,
    expectOutsideUntouched: () => expect(stateOutside()).toEqual(before),
    link: (name, target) => entry(name, 'link', 0, { target: Buffer.from(target) }),
    folder: (name, ...entries) => entry(name, 'folder', 0, {}, listing(entries)),
    file(name, { length = 4, size = undefined, stored = true, extras = {} } = {}) {
      const data = Buffer.from(stored ? 'data' : 'lost');
      const id = chunkIdOf(repository.keys.data, data);
      if (stored) sink.addData(id, data);
      return entry(name, 'file', size ?? length, extras, contentOf(id, length));
    },
    async publish(...entries) {
      const root = listing(entries);
      await sink.finish();
      const id = noise(16, repository.catalog.snapshots.length).toString('hex');
      const snapshot = { id, time: Date.now(), job: 'paths', sources: [], root, files: 0, bytes: 0, problems: 0 };
      await commit(repository, () => ({ snapshot, addPacks: sink.packs }), put);
    },
  };
}

test('names that lead out of a folder, or come twice, are refused, and the rest is restored', async () => {
  const { file, folder, link, publish, restore, owner, outside, expectOutsideUntouched } = await forger();
  const way = `../../${outside.split('/').at(-1)}`;
  await publish(
    folder('a', file(`${way}/secret`)),
    folder('b', folder('..', file('x'))),
    folder('c', file(`${outside}/secret`)),
    folder('d', link('twice', outside), folder('twice', file('secret'))),
    folder('e', file('nul\0')),
    folder('f', file('')),
    file('good'),
  );
  const { to, failedCount } = await restore({ replace: 'always' });
  expect([failedCount, Object.keys(hashTree(to))]).toEqual([6, ['good']]);
  expectOutsideUntouched();
  const { archive: input, failed } = await tarOf(owner);
  expect([failed.length, shell(to, 'tar -t | xargs', { input })]).toEqual([6, 'a/ b/ c/ d/ e/ f/ good\n']);
});

test('a file whose sizes do not add up is never written, in a folder or in an archive', async () => {
  const { entry, file, publish, restore, owner } = await forger();
  await publish(
    entry('fifo', 'fifo', 512, {}),
    file('good'),
    file('longer', { length: 2 }),
    file('shorter', { length: 600 }),
    file('wrong', { size: 600 }),
  );
  const { to, failedCount } = await restore();
  expect([failedCount, Object.keys(hashTree(to))]).toEqual([3, ['good']]);
  const { archive: input, failed } = await tarOf(owner);
  expect([failed.length, shell(to, 'tar -t', { input })]).toEqual([3, 'fifo\ngood\n']);
});

test('a hard link to a lost file is not made to whatever has that name', async () => {
  const { grid, file, publish, restore } = await forger();
  const lost = { stored: false, extras: { device: '1' } };
  await publish(file('a', lost), file('b', lost));
  const to = writeTree(grid.newFolder(), { a: 'something else' });
  expect(await restore({ to, replace: 'always' })).toMatchObject({ restored: 0, failedCount: 2 });
  expect(fs.readdirSync(to)).toEqual(['a']);
});

test('an entry named like a part file is reported, not lost in silence', async () => {
  const { file, link, publish, restore, outside, expectOutsideUntouched } = await forger();
  await publish(link(partPathOf('victim'), join(outside, 'secret')), file('victim'));
  expect(await restore()).toMatchObject({ restored: 1, failedCount: 1 });
  expectOutsideUntouched();
});

test('relocation leads neither out of the target nor through a restored link', async () => {
  const { grid, file, folder, link, publish, restore, outside, expectOutsideUntouched } = await forger();
  await publish(link('a', outside), folder('b', file('secret')), link('c', join(outside, 'secret')), file('d'));
  for (const regexWhere of ['!^b!a!', `!^b!../${outside.split('/').at(-1)}!`, '!^d!c!']) {
    const to = writeTree(grid.newFolder(), { c: 'data' });
    const { failedCount } = await restore({ to, regexWhere, replace: 'always' });
    expectOutsideUntouched();
    expect(failedCount).toBeGreaterThan(0);
  }
});

test.for(['never', 'ifolder', 'always'])('links that lie in the target are not followed (%s)', async (replace) => {
  const { grid, source, backUp, restore, outside, expectOutsideUntouched } = await forger();
  writeTree(source, { 'folder/secret': 'new', soft: 'new', small: 'new', large: noise(6e6) });
  await backUp();
  const to = grid.newFolder();
  const [small, large] = [partPathOf('small'), partPathOf('large')];
  shell(to, `ln -s ${outside} folder; for name in soft ${small} ${large}; do ln -s ${outside}/secret $name; done`);
  const report = await restore({ to, replace, stripPrefix: source });
  expectOutsideUntouched();
  expect(report.restored).toBe({ never: 3, ifolder: 4, always: 5 }[replace]);
});

test('a file in the target that is a hard link to one outside is replaced, never changed', async () => {
  const { grid, source, backUp, restore } = await ownerWithSource({ same: 'same', differs: 'new' });
  await backUp();
  const [outside, to] = [writeTree(grid.newFolder(), { same: 'same', differs: 'old' }), grid.newFolder()];
  const describe = () => shell(outside, 'stat -c "%a %y" *; cat *');
  shell(to, `chmod 600 ${outside}/*; ln ${outside}/* .`);
  const before = describe();
  expect(await restore({ to, replace: 'always', stripPrefix: source })).toMatchObject({ restored: 2 });
  expect(describe()).toBe(before);
});
