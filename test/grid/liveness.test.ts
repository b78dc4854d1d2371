import { renameSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { takeFoldersForDisks } from '../support/disks.js';
import { gridOf } from '../support/grid.js';
import { attentionOf, backedUp, codesOf, repairRound, switchOff, switchOn } from '../support/upkeep.js';

/** Has the owner look for its holders, and then says how things stand. */
async function look(owner) {
  await owner.node.grid.refresh(owner.node.closing);
  return owner.call('status');
}
const livenessIn = ({ peers }) => peers.map(({ liveness }) => liveness);

test('a connection that was open while this machine slept is no contact', async () => {
  const { grid, owner, holders } = await backedUp(3);
  grid.skip(7 * DAY);
  await switchOff(owner, holders[0]);
  expect(livenessIn(await look(owner))).toEqual(['overdue', 'present', 'present']);
});

test('a clock that is set back gives a silent holder no more credit', async () => {
  const { grid, owner, holders } = await backedUp(3);
  await switchOff(owner, holders[0]);
  grid.skip(-200 * DAY);
  expect(livenessIn(await look(owner))[0]).toBe('overdue');
  grid.skip(200 * DAY);
  expect(livenessIn(await look(owner))[0]).not.toBe('silent');
});

test('two destroyed disks stop counting, though the third is plugged in now and then', async () => {
  const { grid, owner } = await gridOf(0);
  const disks = [grid.newFolder(), grid.newFolder(), grid.newFolder()];
  takeFoldersForDisks(owner);
  for (const folder of disks) await owner.call('peerAdd', { folder });
  owner.write({ file: 'text' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 2 });

  for (const folder of disks.slice(0, 2)) rmSync(folder, { recursive: true });
  for (let week = 0; week < 3; week++) {
    renameSync(disks[2], `${disks[2]}.away`);
    await look(owner);
    grid.skip(7 * DAY);
    renameSync(`${disks[2]}.away`, disks[2]);
    const status = await look(owner);
    expect(status).toMatchObject({ protection: 'degraded', canLose: 0 });
    expect(status.peers.map(({ state }) => state)).toEqual(['away', 'away', 'online']);
    expect(status.attention.find(({ code }) => code === 'peer-away').message).toContain(`${7 * (week + 1)} days`);
  }
});

test('after being cut off, repair waits for the holders that are still missing, and promises nothing for them', async () => {
  const { grid, owner, holders } = await backedUp(6);
  await switchOff(owner, ...holders);
  expect(livenessIn(await look(owner))).toEqual(Array(6).fill('silent'));
  grid.skip(30 * DAY);

  await switchOn(owner, holders[0]);
  expect(await look(owner)).toMatchObject({
    protection: 'degraded',
    canLose: 0,
    summary: expect.stringMatching(/^In doubt/),
    lostFiles: [],
  });
  await switchOn(owner, ...holders.slice(1, 5));
  expect(await repairRound(owner)).toMatchObject({ sentBytes: 0 });
  const status = await look(owner);
  expect(status).toMatchObject({ protection: 'degraded', canLose: 1 });
  expect(livenessIn(status)).toEqual([...Array(5).fill('present'), 'overdue']);

  grid.skip(4 * DAY);
  expect(livenessIn(await look(owner)).at(-1)).toBe('away');
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['3+2']);
});

test('silence counts from the last contact, also while this node is off', async () => {
  const { grid, owner, holders } = await backedUp(3);
  await owner.stop();
  await holders[0].stop();
  grid.skip(30 * DAY);
  await owner.start();
  const status = await look(owner);
  expect(status).toMatchObject({ protection: 'degraded', canLose: 1 });
  expect(livenessIn(status)).toEqual(['overdue', 'present', 'present']);

  await switchOn(owner, holders[0]);
  expect(await look(owner)).toMatchObject({ protection: 'protected', canLose: 2 });
});

test("another key at a peer's only address counts at once, until the peer itself answers", async () => {
  const { grid, owner, holders } = await backedUp(2);
  const [friend] = holders;
  await switchOff(owner, friend);
  const reinstalled = await grid.add('reinstalled', { listen: friend.listen });
  const status = await look(owner);
  expect(status).toMatchObject({ protection: 'degraded', canLose: 0 });
  expect(status.peers[0]).toMatchObject({ state: 'away', liveness: 'displaced' });
  expect(status.attention.find(({ code }) => code === 'peer-displaced').message).toMatch(/^Another key answers/);

  await reinstalled.stop();
  await owner.stop();
  expect(await look(await owner.start())).toMatchObject({ canLose: 0 });
  await switchOn(owner, friend);
  expect(await look(owner)).toMatchObject({ protection: 'protected', canLose: 1 });
});

test('an only friend who may merely have moved is not called lost, and backups wait for it', async () => {
  const { grid, owner, holders } = await backedUp(1);
  await switchOff(owner, holders[0]);
  await grid.add('stranger', { listen: holders[0].listen });
  expect(await look(owner)).toMatchObject({ protection: 'degraded', summary: expect.stringMatching(/^In doubt/) });
  expect((await owner.call('peerStakes', { peer: 'h1' })).packsLost).toBeGreaterThan(0);
  owner.write({ more: 'text' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending' });
});

test('a kit whose only peer has ended the contract is no longer called usable', async () => {
  const { grid, owner, holders } = await backedUp(1);
  await owner.call('kitSaved', { ways: (await owner.call('kit')).ways });
  await owner.call('peerAdd', { folder: grid.newFolder() });
  expect(await attentionOf(owner)).not.toContain('kit');

  await holders[0].call('peerRemove', { peer: 'owner' });
  await expect.poll(async () => livenessIn(await look(owner))[0]).toBe('dismissed');
  expect(await owner.call('status')).toMatchObject({ kitSaved: false });
  expect(await attentionOf(owner)).toContain('kit');
});
