// What the verdict promises is put to the test by destroying what it says may go, and recovering from the saved kit.
import { readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { HOUR } from '../../src/base/clock.js';
import { formatDate } from '../../src/base/dates.js';
import { isNearby } from '../../src/peer/nearby.js';
import { gridOf } from '../support/grid.js';
import { addJobs } from '../support/jobs.js';
import { hashTree, shardsBelow, writeTree } from '../support/scratch.js';
import {
  attentionOf,
  backedUp,
  FILES,
  loseShards,
  packsOf,
  recoveredFiles,
  repairRound,
  saveKit,
  switchOff,
  switchOn,
} from '../support/upkeep.js';

const place = (owner, holder, site) => owner.call('peerEdit', { peer: holder.name, site });

/** The verdict's reasons, apart from the daemon that most of these nodes lack. */
async function reasonsOf(owner) {
  const { verdict } = await owner.call('status');
  return verdict.reasons.map(({ code }) => code).filter((code) => code !== 'daemon');
}

/** Whether the kit brings the files back while these machines are off. */
async function comesBack({ grid, owner, original }, kit, gone) {
  for (const machine of [owner, ...gone]) await machine.stop();
  const files = await recoveredFiles(grid, kit, { waitMs: 0, listen: 'none' }).catch(() => undefined);
  await owner.start();
  await switchOn(owner, ...gone);
  return JSON.stringify(files) === JSON.stringify(original);
}

test('a new node climbs from unsafe to safe, and each step is named', async () => {
  const { grid, owner } = await gridOf(0);
  expect(await reasonsOf(owner)).toEqual(['no-snapshot', 'no-holder', 'kit']);
  await grid.addHolders(owner, 2);
  owner.write({ a: 'one' });
  const { verdict, protection } = await owner.call('backup');
  expect([protection, verdict.level]).toEqual(['protected', 'unsafe']);
  expect(verdict.reasons[0]).toMatchObject({ code: 'kit', mend: 'dibs kit --out FILE' });
  await saveKit(owner);
  expect((await owner.call('status')).verdict).toMatchObject({
    level: 'at-risk',
    headline: expect.stringMatching(/^At risk\. The daemon is not running/),
  });
  await owner.stop();
  await owner.start({ daemon: true });
  await expect
    .poll(() => owner.call('status'))
    .toMatchObject({ verdict: { level: 'safe', reasons: [] }, survivesFire: true, canRestoreNow: true });

  await addJobs(owner, { dump: { type: 'admin', action: 'none', before: 'exit 1' } });
  await owner.call('jobRun', { name: 'dump' });
  await expect
    .poll(async () => (await owner.call('status')).verdict)
    .toMatchObject({
      headline: expect.stringMatching(/^At risk\. The job dump failed/),
      reasons: [{ mend: 'dibs job run dump' }],
    });
});

test('survivesFire is what a recovery after the fire does, for each number of holders here', async () => {
  const made = await backedUp(4);
  const { owner, holders } = made;
  const kit = await saveKit(owner);
  const seen = [];
  for (let count = 1; count <= 4; count++) {
    await place(owner, holders[count - 1], ' Here ');
    const { survivesFire } = await owner.call('status');
    expect(await reasonsOf(owner)).toEqual(survivesFire ? [] : ['fire']);
    expect(await comesBack(made, kit, holders.slice(0, count))).toBe(survivesFire);
    seen.push(survivesFire);
  }
  expect(seen).toEqual([true, true, false, false]);
});

test('a kit that names only the first friend limits the claim, and status asks for a new one', async () => {
  const made = await backedUp(1);
  const { grid, owner, holders } = made;
  const oldKit = await saveKit(owner);
  await grid.addHolders(owner, 2);
  await repairRound(owner);
  expect(await owner.call('status')).toMatchObject({
    canLose: 2,
    summary: expect.stringContaining('but not of a holder too'),
  });
  expect([await reasonsOf(owner), await attentionOf(owner)]).toEqual([['kit'], ['kit', 'daemon']]);
  expect(await comesBack(made, oldKit, holders.slice(0, 1))).toBe(false);

  await place(owner, holders[0], 'here');
  const { verdict, survivesFire } = await owner.call('status');
  expect(survivesFire).toBe(false);
  expect(verdict.reasons).toContainEqual(
    expect.objectContaining({ code: 'kit', message: expect.stringMatching(/fire/) }),
  );

  const kit = await saveKit(owner);
  expect(await reasonsOf(owner)).toEqual([]);
  expect(await comesBack(made, kit, holders.slice(0, 1))).toBe(true);
});

test('holders that only call this building do not outlast its fire', async () => {
  const made = await backedUp(2);
  const { owner, holders } = made;
  for (const { name } of holders) await owner.call('peerEdit', { peer: name, mode: 'passive' });
  await saveKit(owner);
  const { verdict, survivesFire } = await owner.call('status');
  expect([verdict.level, survivesFire]).toEqual(['at-risk', false]);
  expect(verdict.reasons.find(({ code }) => code === 'fire').mend).toContain('dibs finder register');
});

test('a holder that no recovery could reach adds nothing to the margin of the kit', async () => {
  const made = await backedUp(4);
  const { owner, holders } = made;
  await owner.call('peerEdit', { peer: 'h4', mode: 'passive', ourMode: 'passive' });
  const kit = await saveKit(owner);
  expect(await owner.call('status')).toMatchObject({ canLose: 2, canLoseWithKit: 1 });
  expect(await reasonsOf(owner)).toEqual(['kit']);
  expect(await comesBack(made, kit, holders.slice(0, 1))).toBe(true);
});

test('a snapshot that was removed is not the earlier one that is stored', async () => {
  const { owner, holders } = await backedUp(1);
  await saveKit(owner);
  await owner.call('changeSnapshots', { snapshots: ['latest'], action: 'remove' });
  await switchOff(owner, ...holders);
  expect((await owner.call('backup')).verdict).toMatchObject({
    level: 'unsafe',
    reasons: [{ code: 'not-stored' }, {}],
  });
});

test('a disk that is the disk of the node is no holder', async () => {
  const { grid, owner } = await gridOf(0);
  await owner.call('peerAdd', { folder: grid.newFolder(), site: 'office' });
  owner.write({ a: 'one' });
  await owner.call('backup');
  await saveKit(owner);
  expect(await owner.call('status')).toMatchObject({
    protection: 'protected',
    verdict: { level: 'unsafe' },
    survivesFire: false,
  });
  expect(await reasonsOf(owner)).toEqual(['no-holder']);
});

test('it stays none when it goes missing', async () => {
  const { grid, owner } = await gridOf(0);
  const folder = grid.newFolder();
  await owner.call('peerAdd', { folder, site: 'office' });
  owner.write({ a: 'one' });
  await owner.call('backup');
  await saveKit(owner);
  await owner.stop();
  renameSync(folder, `${folder}-moved`);
  await owner.start();
  expect(await reasonsOf(owner)).toEqual(['no-holder']);
});

test('a kit is not made good by a recovery that had to be told where the holder is', async () => {
  const { grid, owner, holders } = await backedUp(1);
  const kit = await saveKit(owner);
  await owner.destroy();
  await holders[0].stop();
  await holders[0].set({ listen: '127.0.0.1:7900' });
  await holders[0].start();
  const heir = grid.empty();
  await heir.recover(kit, { addresses: ['127.0.0.1:7900'], listen: 'none' });
  await (await heir.start()).call('resume');
  expect(await reasonsOf(heir)).toEqual(['kit', 'source']);
});

test('a friend who calls, but cannot be dialled, counts only once a recovery would wait for it', async () => {
  const { owner, holders } = await backedUp(1);
  await holders[0].stop();
  await holders[0].set({ announce: '127.0.0.1:7901' });
  await owner.stop();
  await owner.start({ daemon: true });
  await holders[0].start();
  await expect.poll(async () => (await owner.call('peerList'))[0].addresses).toEqual(['127.0.0.1:7901']);
  await saveKit(owner);
  await expect.poll(() => reasonsOf(owner)).toEqual(['no-holder']);
  expect((await owner.call('status')).verdict.reasons[0].mend).toContain('dibs peer edit h1 --passive');
  await owner.call('peerEdit', { peer: 'h1', mode: 'passive' });
  await saveKit(owner);
  await expect.poll(() => reasonsOf(owner)).toEqual(['fire']);
  await owner.call('peerEdit', { peer: 'h1', mode: 'active', addresses: [holders[0].listen] });
  await expect.poll(() => reasonsOf(owner)).toEqual(['kit']);
  await saveKit(owner);
  await expect.poll(() => reasonsOf(owner)).toEqual([]);
});

test("a kit that listens at the old address misses a passive friend's call", async () => {
  const { owner } = await backedUp(1);
  await owner.call('peerEdit', { peer: 'h1', mode: 'passive' });
  await saveKit(owner);
  expect((await owner.call('status')).verdict.level).toBe('at-risk');
  await owner.set({ listen: '127.0.0.1:7902' });
  expect((await owner.call('status')).verdict).toMatchObject({ level: 'unsafe', reasons: [{ code: 'kit' }, {}] });
});

test('a holder with an old root is not relied on to name those that have moved', async () => {
  const made = await backedUp(3, { owner: { settings: { redundant_pieces: 1 } } });
  const { owner, holders } = made;
  const kit = await saveKit(owner);
  await switchOff(owner, ...holders);
  for (const [at, holder] of holders.slice(1).entries()) {
    await holder.set({ listen: `127.0.0.1:${7903 + at}` });
    await switchOn(owner, holder);
  }
  await owner.call('audit');
  expect((await owner.call('status')).survivesFire).toBe(false);
  await owner.stop();
  await holders[0].start();
  expect(await recoveredFiles(made.grid, kit, { waitMs: 0, listen: 'none' }).catch(() => ({}))).not.toEqual(
    made.original,
  );
});

test('silent holders restore nothing at once, and are a risk after notify.delay', async () => {
  const { grid, owner, holders } = await backedUp(2);
  await saveKit(owner);
  await switchOff(owner, holders[0]);
  expect((await owner.call('status')).canRestoreNow).toBe(true);
  await switchOff(owner, holders[1]);
  expect((await owner.call('status')).canRestoreNow).toBe(false);
  expect(await reasonsOf(owner)).toEqual([]);
  grid.skip(2 * HOUR);
  expect((await owner.call('status')).verdict.headline).toMatch(/^At risk\. Nothing could be restored now.*h1 and h2/);
  await switchOn(owner, holders[0]);
  expect(await reasonsOf(owner)).toEqual([]);
});

test('a snapshot that waits is unsafe if it is the first, and a risk if an earlier one is stored', async () => {
  const { owner, holders } = await gridOf(1);
  await saveKit(owner);
  await switchOff(owner, ...holders);
  owner.write({ a: 'one' });
  await owner.call('backup');
  expect(await reasonsOf(owner)).toEqual(['not-stored']);
  await switchOn(owner, ...holders);
  await expect.poll(() => reasonsOf(owner)).toEqual([]);
  await switchOff(owner, ...holders);
  owner.write({ a: 'two' });
  expect((await owner.call('backup')).verdict.level).toBe('at-risk');
  expect([await reasonsOf(owner), (await owner.call('status')).survivesFire]).toEqual([['pending'], false]);
});

test('a stored snapshot that waits for shards again is not the earlier one that is stored', async () => {
  const { owner, holders } = await gridOf(3, { owner: { settings: { redundant_pieces: 1 } } });
  await saveKit(owner);
  await switchOff(owner, holders[2]);
  owner.write(FILES);
  expect(await owner.call('backup')).toMatchObject({ protection: 'degraded', canLose: 0 });
  await owner.call('peerRemove', { peer: 'h2' });
  expect(await reasonsOf(owner)).toEqual(['not-stored']);
  owner.write({ a: 'one more' });
  await owner.call('backup');
  expect(await reasonsOf(owner)).toEqual(['not-stored']);
});

test('the headline has the dates of the snapshots with files, and not that of an empty watched folder', async () => {
  const { grid, owner } = await gridOf(1, { owner: { daemon: true } });
  await saveKit(owner);
  const { snapshot } = await owner.call('backup', { paths: [writeTree(grid.newFolder(), { a: 'one' })] });
  const dateOf = async (id) => formatDate((await owner.call('snapshots')).find((each) => each.id === id).time);
  const headline = async () => (await owner.call('status')).verdict.headline;
  const first = await dateOf(snapshot);
  await expect.poll(() => formatDate(Date.now())).not.toBe(first);
  await owner.call('backup', { paths: [writeTree(grid.newFolder(), {})] });
  await expect.poll(headline).toContain(`the snapshot of ${first}.`);
  const second = await owner.call('backup', { paths: [writeTree(grid.newFolder(), { b: 'two' })] });
  await expect.poll(headline).toContain(`made from ${first} to ${await dateOf(second.snapshot)}.`);
});

test('a fresh status learns from a running holder that its shards are gone', async () => {
  const { owner, holders } = await backedUp(1);
  await saveKit(owner);
  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(() => reasonsOf(owner)).toEqual([]);
  await switchOn(owner);
  for (const path of shardsBelow(holders[0].paths.held)) rmSync(path);
  expect((await owner.call('status', { fresh: true })).verdict.level).toBe('unsafe');
});

test('a peer on this network is asked about, if surviving a fire depends on it', async () => {
  const { owner, holders } = await backedUp(1);
  await owner.node.contracts.update(({ peers }) => void peers[0].addresses.push('nas.local:6363'));
  await saveKit(owner);
  expect(await reasonsOf(owner)).toEqual(['site']);
  await owner.node.contracts.update(({ peers }) => void (peers[0].site = 'mum'));
  expect(await reasonsOf(owner)).toEqual([]);
  await expect(place(owner, holders[0], ' ')).rejects.toThrow(/1 to 64 characters/);
});

test.each([
  ['192.168.1.77', true],
  ['192.168.2.77', false],
  ['[2001:db8::5]', true],
  ['2001:db8:1::5', false],
  ['127.0.0.1', true],
  ['nas', true],
  ['nas.local', true],
  ['example.org', false],
])('%s is nearby: %s', (host, expected) => {
  expect(isNearby(host, [{ cidr: '192.168.1.2/24' }, { cidr: '2001:db8::1/64' }, { cidr: null }])).toBe(expected);
});

test('beneath safe, the last line says when a restore would have to wait', async () => {
  const { owner, holders } = await backedUp(1, { owner: { daemon: true } });
  await saveKit(owner);
  expect((await owner.call('status')).atHolders).not.toContain('would have to wait');
  await switchOff(owner, ...holders);
  expect(await owner.call('status')).toMatchObject({
    verdict: { level: 'safe' },
    atHolders: expect.stringMatching(/restore would have to wait.*Offline: h1/),
  });
});

test('when only an older snapshot is lost, the verdict says so, and its mend ends that', async () => {
  const { owner, holders } = await backedUp(1, { files: { diary: 'old' } });
  const [[old], [pack]] = [await owner.call('snapshots'), await packsOf(owner, 'data')];
  owner.write({ diary: 'newer' });
  await owner.call('backup');
  loseShards(pack, holders);
  await owner.call('audit');
  const [{ message, mend }] = (await owner.call('status')).verdict.reasons;
  expect(message).toContain('The newest of each source is whole');
  expect(mend).toContain(`dibs snapshot remove ${old.id.slice(0, 8)}`);
  await owner.call('changeSnapshots', { snapshots: [old.id], action: 'remove' });
  expect(await reasonsOf(owner)).not.toContain('lost');
});

test('when the only holder has been erased, no kit is said to lead to it, and the mend leads to a new backup', async () => {
  const { grid, owner } = await gridOf(0);
  const disk = grid.newFolder();
  await owner.call('peerAdd', { folder: disk, name: 'usb' });
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  for (const name of readdirSync(disk)) rmSync(join(disk, name), { recursive: true });
  await grid.addHolders(owner, 1);
  await owner.call('audit');
  expect((await owner.call('kit')).peers).toEqual(['h1']);
  expect((await owner.call('status')).verdict.reasons[0].mend).toMatch(/dibs peer remove usb.*dibs repair/);
  await owner.call('peerRemove', { peer: 'usb' });
  await owner.call('repair');
  expect(await recoveredFiles(grid, await saveKit(owner))).toEqual(original);
});
