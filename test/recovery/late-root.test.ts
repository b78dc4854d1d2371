import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inlineWorkers } from '../../src/base/workers.js';
import { filesOf } from '../../src/platform/file-calls.js';
import { LateRoot } from '../../src/recovery/late-root.js';
import { hashTree, scratch, writeTree } from '../support/scratch.js';
import { backedUp } from '../support/upkeep.js';

const [OLDER, NEWER] = [{ id: 'older' }, { id: 'newer' }];
const FILES = { 'autoBackup/letter': 'first draft', 'home/photo': 'a photo' };

function makeWay(aloneIn, snapshots) {
  const notices = [];
  const late = new LateRoot('bob', { snapshots: [OLDER], aloneIn });
  const call = { notice: (text) => notices.push(text) };
  return late.makeWayFor(snapshots, filesOf(inlineWorkers), call).then(() => notices);
}

test('files of an older state move aside for those of a newer one, and the user is told where', async () => {
  const to = writeTree(scratch(), FILES);
  const before = hashTree(to);
  expect(await makeWay(to, [NEWER])).toEqual([expect.stringContaining(join(to, 'older-state'))]);
  expect(hashTree(join(to, 'older-state'))).toEqual(before);
  expect(Object.keys(hashTree(to)).every((path) => path.startsWith('older-state'))).toBe(true);
});

test('they stay if the later root has the same snapshots', async () => {
  const to = writeTree(scratch(), FILES);
  const before = hashTree(to);
  expect(await makeWay(to, [OLDER, NEWER])).toEqual([]);
  expect(hashTree(to)).toEqual(before);
});

test('the recovery stops if they may be mixed with files of the user, or cannot be moved', async () => {
  await expect(makeWay(undefined, [NEWER])).rejects.toThrow('bob has turned up with a newer state');
  const to = writeTree(scratch(), FILES);
  mkdirSync(join(to, 'older-state'));
  await expect(makeWay(to, [NEWER])).rejects.toThrow('with --to an empty folder');
});

test('a second search asks a holder at the address that the first run has learnt, which the kit lacks', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const kit = await owner.kit();
  await owner.destroy();
  await holders[0].set({ listen: '127.0.0.1:8000' });
  const heir = grid.empty();
  expect(await heir.recover(kit, { waitMs: 0 })).toMatchObject({ silent: ['h1'] });
  await heir.start();
  await heir.call('peerEdit', { peer: 'h1', addresses: ['127.0.0.1:8000'] });
  await heir.stop();
  await holders[1].destroy();
  expect(await heir.recover(kit, { waitMs: 0 })).toMatchObject({ silent: ['h2'], failedCount: 0 });
});
