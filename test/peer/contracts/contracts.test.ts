import { expect, test } from 'vitest';
import { MINUTE } from '../../../src/base/clock.js';
import { formatInvite, parseInvite } from '../../../src/peer/contracts/invite.js';
import { gridOf, TestGrid } from '../../support/grid.js';
import { filesBelow, noise } from '../../support/scratch.js';

async function invited() {
  const grid = new TestGrid();
  const [ann, bob] = [await grid.add('ann'), await grid.add('bob')];
  const { code } = await ann.call('invite', { giveBytes: 1e6, getBytes: 2e6, lifetimeMs: MINUTE });
  return { grid, ann, bob, code };
}

test('an invite makes the contract on both sides, once, even if two race for it', async () => {
  const { grid, ann, bob, code } = await invited();
  const rivals = [bob, await grid.add('cy')];
  const outcomes = await Promise.all(rivals.map((each) => each.call('join', { code }).catch((error) => error)));
  const won = outcomes.findIndex((outcome) => !(outcome instanceof Error));
  expect(outcomes[won]).toMatchObject({ name: 'ann', getBytes: 1e6, giveBytes: 2e6 });
  expect(outcomes[1 - won].message).toMatch(/has been used/);
  expect(await rivals[1 - won].call('peerList')).toEqual([]);
  await expect.poll(() => ann.call('peerList')).toMatchObject([{ giveBytes: 1e6, getBytes: 2e6, online: true }]);

  await expect(rivals[won].call('join', { code })).rejects.toThrow(/has been used/);
  await ann.call('peerRemove', { peer: rivals[won].name });
  await rivals[won].call('peerRemove', { peer: 'ann' });
  await expect(rivals[won].call('join', { code })).rejects.toThrow(/has been used/);
});

test('an invite that is expired, made up, altered or cut short is refused', async () => {
  const { grid, ann, bob, code } = await invited();
  const join = (changes) => bob.call('join', { code: formatInvite({ ...parseInvite(code), ...changes }) });
  await expect(join({ token: noise(16) })).rejects.toThrow(/unknown there/);
  await expect(join({ getBytes: 1 })).rejects.toThrow(/terms of that invite were changed/);
  await expect(bob.call('join', { code: code.slice(0, -3) })).rejects.toThrow(/damaged or cut short/);
  grid.skip(2 * MINUTE);
  await expect(bob.call('join', { code })).rejects.toThrow(/has expired/);
  expect([await ann.call('peerList'), await bob.call('peerList')]).toEqual([[], []]);
});

test('an invite outlasts a failed attempt and a restart, and survives being wrapped by a mail program', async () => {
  const { ann, bob, code } = await invited();
  await ann.stop();
  await expect(bob.call('join', { code })).rejects.toThrow(/Cannot reach the inviter.*nothing listens there/);
  await ann.start();
  await bob.call('join', { code: code.toUpperCase().replace(/.{30}/g, '$&\r\n> '), passive: true });
  await expect.poll(() => ann.call('peerList')).toMatchObject([{ name: 'bob', mode: 'passive', online: true }]);
});

test('removing a peer frees what we held, and the peer stops counting on us', async () => {
  const { owner, holders } = await gridOf(2);
  owner.write({ file: 'content' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 1 });
  await holders[0].call('peerRemove', { peer: 'owner' });
  expect(filesBelow(holders[0].paths.held)).toEqual([]);
  await expect.poll(() => owner.call('status')).toMatchObject({ canLose: 0, peers: [{ state: 'dismissed' }, {}] });
});

test('a holder that lost its machine and its shards is not counted, though its key is the same', async () => {
  const { grid, owner, holders } = await gridOf(2);
  owner.write({ file: 'content' });
  await owner.call('backup');
  holders[0].write({ own: 'own' });
  await holders[0].call('backup');
  const kit = await holders[0].kit();
  await holders[0].destroy();
  const heir = grid.empty();
  await heir.recover(kit, { listen: heir.listen });
  await heir.start();
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 0 });
  expect((await owner.call('peerList'))[0].addresses).toEqual([heir.listen]);
});

test('it says so when neither side may dial, and refuses an address that nobody can', async () => {
  const { owner, holders } = await gridOf(1, { owner: { listen: 'none' } });
  await expect(owner.call('peerEdit', { peer: 'h1', addresses: ['0.0.0.0:1'] })).rejects.toThrow(/Nobody can dial/);
  expect((await owner.call('peerEdit', { peer: 'h1', mode: 'passive' })).problem).toMatch(/Neither side may dial/);
  expect(await holders[0].call('peerList')).toMatchObject([{ mode: 'passive' }]);
});
