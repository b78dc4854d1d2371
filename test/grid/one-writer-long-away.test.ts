import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { LIMITS } from '../../src/base/limits.js';
import { filesBelow, hashTree, noise } from '../support/scratch.js';
import { attentionOf, backedUp, KEEP_ONE, recoveredFiles, switchOff, switchOn } from '../support/upkeep.js';

const heldBy = (holders) => holders.flatMap((holder) => filesBelow(holder.paths.held));

/** Has nodes remember only a few roots, so that a short test goes past the bound. */
function rememberFewRoots() {
  const before = LIMITS.rememberedRoots;
  Object.assign(LIMITS, { rememberedRoots: 3 });
  onTestFinished(() => void Object.assign(LIMITS, { rememberedRoots: before }));
}

/** Makes snapshots until the node has forgotten every root that it had before. */
async function backUpOften(machine) {
  for (let count = 0; count < LIMITS.rememberedRoots + 5; count++) {
    machine.write({ diary: `${machine.name} ${count}` });
    await machine.call('backup');
  }
}

/** An owner with two peers and a disk that it can take along. */
async function withDisk() {
  const { grid, owner, holders } = await backedUp(2);
  const usb = grid.newFolder();
  await owner.call('peerAdd', { folder: usb, name: 'usb' });
  await owner.call('repair');
  const unplug = () => renameSync(usb, `${usb}.away`);
  const plugIn = () => renameSync(`${usb}.away`, usb);
  return { grid, owner, holders, kit: await owner.kit(), unplug, plugIn };
}

const SUCCESSORS = {
  async 'a recovery'({ grid, kit }) {
    const heir = grid.empty('heir');
    await heir.recover(kit, { listen: 'none' });
    await (await heir.start()).call('resume');
    return heir;
  },
  async 'a clone'({ grid, owner }) {
    const clone = grid.empty('clone');
    cpSync(owner.paths.top, clone.paths.top, { recursive: true });
    await clone.set({ listen: 'none' });
    return clone.start();
  },
};

/** The owner is away with its disk. Another copy backs up a file at the peers, and the owner many to the disk. */
async function forked(successor) {
  rememberFewRoots();
  const world = await withDisk();
  const { owner, holders, unplug, plugIn } = world;
  await owner.stop();
  unplug();
  const other = await SUCCESSORS[successor](world);
  const theirs = hashTree(other.write({ precious: 'only the other copy has this' }));
  await other.call('backup');
  await other.stop();

  for (const holder of holders) await holder.stop();
  plugIn();
  await owner.start();
  await backUpOften(owner);
  return { ...world, other, theirs };
}

test.each(Object.keys(SUCCESSORS))(
  'a machine stands down for %s, however many roots it made while away',
  async (how) => {
    const { grid, owner, holders, kit, theirs, unplug } = await forked(how);
    const before = heldBy(holders);
    for (const holder of holders) await holder.start();
    await expect(owner.call('backup')).rejects.toThrow(/Another copy/);
    expect(heldBy(holders)).toEqual(before);

    await owner.destroy();
    unplug();
    expect(await recoveredFiles(grid, kit)).toEqual(theirs);
  },
);

test('a take-over goes on with the history that the user keeps', async () => {
  const { grid, owner, holders, kit, other } = await forked('a recovery');
  for (const holder of holders) await holder.start();
  await expect(owner.call('backup')).rejects.toThrow(/--keep this/);
  await expect(owner.call('resume', { keep: 'this' })).rejects.toThrow('--keep goes with --take-over');
  const history = await owner.call('snapshots');

  expect(await owner.call('resume', { takeOver: true, keep: 'this' })).toMatchObject({ tookOver: true });
  expect(await owner.call('snapshots')).toEqual(history);
  expect(await owner.call('repair')).toMatchObject({ protection: 'protected' });
  expect(await recoveredFiles(grid, kit)).toEqual(hashTree(owner.paths.watched));
  await expect((await other.start()).call('backup')).rejects.toThrow(/Another copy/);
});

test('a holder that was away for many roots, or went back to an old disk, does not stop the writer', async () => {
  rememberFewRoots();
  const { grid, owner, holders } = await backedUp(3);
  const [absent, rolledBack] = holders;
  const oldDisk = grid.newFolder();
  cpSync(rolledBack.paths.held, oldDisk, { recursive: true });
  await switchOff(owner, absent);
  await backUpOften(owner);

  await switchOff(owner, rolledBack);
  rmSync(rolledBack.paths.held, { recursive: true });
  renameSync(oldDisk, rolledBack.paths.held);
  // What the node knows of its roots must not depend on the cache.
  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  await switchOn(owner, absent, rolledBack);
  expect(await owner.call('repair')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test("after two recoveries, a disk with the first machine's last root is brought up to date", async () => {
  const { grid, owner, kit, unplug, plugIn } = await withDisk();
  await owner.destroy();
  unplug();
  await (await SUCCESSORS['a recovery']({ grid, kit })).destroy();
  const heir = await SUCCESSORS['a recovery']({ grid, kit });
  plugIn();
  expect(await heir.call('repair')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test.each([1, 2])(
  'a root that a machine left on a disk is neither buried nor taken unasked by heir %i',
  async (generation) => {
    const { grid, owner, holders, kit, unplug, plugIn } = await withDisk();
    await switchOff(owner, ...holders);
    owner.write({ late: 'only the disk has this' });
    await owner.call('backup');
    await owner.destroy();
    unplug();
    for (const holder of holders) await holder.start();

    const first = await SUCCESSORS['a recovery']({ grid, kit });
    for (const text of ['one', 'two', 'three']) {
      first.write({ text });
      await first.call('backup');
    }
    if (generation === 2) await first.destroy();
    const heir = generation === 1 ? first : await SUCCESSORS['a recovery']({ grid, kit });
    const history = await heir.call('snapshots');

    plugIn();
    await expect(heir.call('repair')).rejects.toThrow(/Another copy/);
    await expect(heir.call('resume', { takeOver: true })).rejects.toThrow(/--keep this.*--keep other/);
    expect(await heir.call('snapshots')).toEqual(history);
    await heir.call('resume', { takeOver: true, keep: 'this' });
    expect(await heir.call('snapshots')).toEqual(history);
    expect(await attentionOf(heir)).not.toContain('conflict');
  },
);

test('a node whose writer.json is from the first release stands down for an heir as well', async () => {
  const { owner, holders } = await forked('a recovery');
  await owner.stop();
  const { lineage, atHolders, ...released } = JSON.parse(readFileSync(owner.paths.writer, 'utf8'));
  expect([lineage, atHolders]).not.toContain(undefined);
  writeFileSync(owner.paths.writer, JSON.stringify(released));
  for (const holder of holders) await holder.start();
  await expect((await owner.start()).call('backup')).rejects.toThrow(/Another copy/);
});

test("this copy's history is not kept if the other copy has pruned it away, or while a holder is silent", async () => {
  const { grid, owner, holders } = await backedUp(3);
  const kit = await owner.kit();
  await owner.stop();
  const heir = await SUCCESSORS['a recovery']({ grid, kit });
  await heir.set(KEEP_ONE);
  const theirs = hashTree(heir.write({ new: noise(300_000, 'new') }));
  await heir.call('backup');
  // A prune alone keeps the snapshot of what has not been put back since the recovery.
  const [before] = await heir.call('snapshots');
  await heir.call('prune');
  expect(await heir.call('snapshots')).toMatchObject([{ id: before.id, pinned: true }, {}]);
  await heir.call('changeSnapshots', { snapshots: [before.id], action: 'remove' });
  await heir.call('prune');
  await heir.destroy();
  grid.skip(15 * DAY);

  await holders[0].stop();
  const keepThis = () => owner.call('resume', { takeOver: true, keep: 'this' });
  await owner.start();
  await expect(keepThis()).rejects.toThrow(/every holder has answered.*h1/);
  await holders[0].start();
  await expect(keepThis()).rejects.toThrow(/no longer have all.*--keep other/s);
  expect(await recoveredFiles(grid, kit)).toEqual(theirs);
});

test('a recovery does not bring back the history that a take-over gave up, though a disk still has it', async () => {
  const { grid, owner, holders, kit, theirs, unplug, plugIn } = await forked('a recovery');
  unplug();
  for (const holder of holders) await holder.start();
  await owner.call('resume', { takeOver: true });
  await owner.destroy();
  plugIn();
  expect(await recoveredFiles(grid, kit)).toEqual(theirs);
});

test("a take-over from a clone does not cover the clone's later root at a holder that was away", async () => {
  const { owner, holders, other, unplug, plugIn } = await forked('a clone');
  await owner.stop();
  unplug();
  await holders[1].start();
  (await other.start()).write({ later: 'only one holder has this' });
  await other.call('backup');
  await other.destroy();
  await holders[1].stop();

  plugIn();
  await holders[0].start();
  await (await owner.start()).call('resume', { takeOver: true });
  expect(await attentionOf(owner)).not.toContain('conflict');
  await holders[1].start();
  await expect(owner.call('repair')).rejects.toThrow(/Another copy/);
});
