import { appendFileSync, renameSync, rmSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { noise, writeTree } from '../../support/scratch.js';
import { attentionOf, backedUp } from '../../support/upkeep.js';

const many = (folder, count, bytes, seed = folder) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`${folder}/${at}`, noise(bytes, `${seed}${at}`)]));

/** `pinned` makes a snapshot, and gives the reason if that pinned the one before. */
async function withNotes(files = {}) {
  const { grid, owner } = await backedUp(1, { files: { ...many('notes', 70, 100), ...files } });
  const pinned = async () => (await owner.call('backup')).pinned?.reason;
  return { grid, owner, pinned, at: (name) => join(owner.paths.watched, name) };
}

test.each([30, 3])('dropping a link to %i files that are most of the bytes pins and warns', async (count) => {
  const { grid, owner, pinned, at } = await withNotes();
  symlinkSync(writeTree(grid.newFolder(), many('photos', count, 240_000 / count)), at('photos'));
  expect(await pinned()).toBeUndefined();
  rmSync(at('photos'));
  expect(await pinned()).toBe('240 kB of its 247 kB were removed at once');
  expect(await attentionOf(owner)).toContain('mass-change');
});

test('scrambling only the large files pins, under new names too; moving them does not', async () => {
  const { owner, pinned, at } = await withNotes(many('photos', 30, 8000));
  renameSync(at('photos'), at('pictures'));
  expect(await pinned()).toBeUndefined();
  owner.write(many('pictures', 30, 8000, 'scrambled'));
  expect(await pinned()).toMatch(/^240 kB of its 247 kB, in 30 files/);
  rmSync(at('pictures'), { recursive: true });
  owner.write(many('locked', 30, 8000));
  expect(await pinned()).toMatch(/^240 kB of its 247 kB, in 30 files/);
});

test('logs that only grow pin nothing', async () => {
  const { pinned, at } = await withNotes(many('logs', 12, 1_500_000));
  for (let log = 0; log < 12; log++) appendFileSync(at(`logs/${log}`), 'one more line');
  expect(await pinned()).toBeUndefined();
});

test('a dump that is rewritten or rotated pins nothing, even beside a dozen small edits', async () => {
  const { owner, pinned, at } = await withNotes({ 'monday.sql': noise(300_000, 'first') });
  owner.write({ 'monday.sql': noise(280_000, 'second'), ...many('notes', 12, 100, 'edited') });
  expect(await pinned()).toBeUndefined();
  rmSync(at('monday.sql'));
  owner.write({ 'tuesday.sql': noise(300_000, 'third'), ...many('notes', 12, 100, 'again') });
  expect(await pinned()).toBeUndefined();
});

test('a large dump that comes out empty pins, until that has become its way', async () => {
  const { pinned, at } = await withNotes({ dump: '' });
  const reasons = [];
  for (let night = 0; night < 4; night++) {
    truncateSync(at('dump'), 120e6);
    expect(await pinned()).toBeUndefined();
    truncateSync(at('dump'), 0);
    reasons.push(await pinned());
  }
  expect(reasons).toEqual([...Array(3).fill('120 MB of its 120 MB were removed at once'), undefined]);
});

test('a folder that is all new every night is still pinned when it is emptied', async () => {
  const { owner } = await backedUp(1, { files: { ...many('dumps', 20, 2000), readme: 'dumps' } });
  for (let night = 0; night < 4; night++) {
    owner.write(many('dumps', 20, 2000, `night ${night}`));
    expect((await owner.call('backup')).pinned === undefined).toBe(night === 3);
  }
  rmSync(join(owner.paths.watched, 'dumps'), { recursive: true });
  expect((await owner.call('backup')).pinned.reason).toMatch(/^40 kB of its 40 kB were removed/);
});
