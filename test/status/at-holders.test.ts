import { expect, test } from 'vitest';
import { backedUp, loseShards, never, packsOf, repairRound, saveKit, switchOff } from '../support/upkeep.js';

const REASSURANCE = /survives|can be recovered|Protected\./;

test('without a kit, no command follows "Not safe" with a promise', async () => {
  const { owner, holders } = await backedUp(3);
  for (const operation of ['status', 'backup', 'audit', 'repair']) {
    const { verdict, summary, atHolders } = await owner.call(operation);
    expect(verdict.level).toBe('unsafe');
    expect(summary).toMatch(/^Protected\. .* any 2 holders/);
    expect(atHolders).toMatch(/^The holders have taken every shard .*"Protected".* does not make it safe\.$/);
  }
  expect(await owner.call('status')).toMatchObject({ canLose: 2, canLoseWithKit: 0 });

  loseShards((await packsOf(owner, 'data'))[0], holders.slice(0, 1));
  const { protection, atHolders } = await owner.call('audit', { all: true });
  expect(protection).toBe('degraded');
  expect(atHolders).toMatch(/^The holders lack some shards .*"Degraded"/);
  expect(atHolders).not.toMatch(REASSURANCE);
});

test('a backup that is at risk has the margin of its kit, and none while too few holders answer', async () => {
  const { grid, owner, holders } = await backedUp(2);
  await saveKit(owner);
  const more = await grid.addHolders(owner, 1);
  await repairRound(owner);
  const stale = await owner.call('status');
  expect(stale).toMatchObject({ canLose: 2, canLoseWithKit: 1 });
  expect(stale.atHolders).toMatch(/"Protected".* does not make it safe\. Holders to spare: 1\.$/);
  await saveKit(owner);
  expect(await owner.call('status')).toMatchObject({ canLose: 2, canLoseWithKit: 2 });

  await switchOff(owner, ...holders, ...more);
  await owner.call('audit', { waitMs: 0 });
  const silent = await owner.call('status');
  expect(silent.verdict.reasons[0].code).toBe('silent');
  expect(silent.atHolders).toMatch(/^The holders (have taken|lack) /);
  expect(silent.atHolders).not.toContain('to spare');
});

test('no holder is said to be spare while a restore would have to wait', async () => {
  const { owner, holders } = await backedUp(2);
  await saveKit(owner);
  for (const { name } of holders) await owner.call('peerEdit', { peer: name, site: 'here' });
  await owner.node.grid.flush(never);
  await switchOff(owner, ...holders);
  const { verdict, atHolders } = await owner.call('status');
  expect(verdict.reasons.map(({ code }) => code)).toEqual(['daemon', 'fire']);
  expect(atHolders).toMatch(/A restore would have to wait just now/);
  expect(atHolders).not.toContain('to spare');
});
