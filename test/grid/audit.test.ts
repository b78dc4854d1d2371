import { rmSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { LEAF_BYTES } from '../../src/crypto/merkle.js';
import { CHALLENGES, drawLeaves } from '../../src/grid/audit.js';
import { Unreachable } from '../../src/peer/holder.js';
import { patch } from '../simulation/steady-process.js';
import { PHOTO_BYTES, PHOTOS, useSmallPacks } from '../support/long-backups.js';
import { filesBelow, flipByte, noise, shardsBelow } from '../support/scratch.js';
import { attentionOf, backedUp, memberOf, packsOf, switchOff } from '../support/upkeep.js';

const outcomes = ({ holders }) => holders.map(({ outcome }) => outcome);
const dataShard = async (owner, holder) => {
  const [{ layout }] = await packsOf(owner, 'data');
  return shardsBelow(holder.paths.held).find((path) => path.includes(layout));
};

test('the sample catches a loss of 1% with 99% confidence, and follows bytes, not shards', () => {
  expect(0.99 ** CHALLENGES).toBeLessThan(0.01);
  let drawn = 0;
  const even = { fraction: () => (drawn++ + 0.5) / CHALLENGES } as never;
  const leavesIn = drawLeaves(10_000 * LEAF_BYTES, even);
  const [small, large] = [leavesIn(1000 * LEAF_BYTES), leavesIn(9000 * LEAF_BYTES)];
  expect([new Set(small).size, new Set(large).size]).toEqual([46, 413]);
  expect(Math.max(...large)).toBeGreaterThan(8980);
  expect(Math.max(...large)).toBeLessThan(9000);
});

test('an audit of a large backup fetches no more than its sample, and `all` fetches every byte', async () => {
  const { owner } = await backedUp(1, { files: { big: noise(12_000_000) } });
  const [sampled] = (await owner.call('audit')).holders;
  expect(sampled.outcome).toBe('passed');
  expect(sampled.passed).toBeGreaterThan(CHALLENGES * 0.7);
  expect(sampled.bytes).toBeLessThan(CHALLENGES * (LEAF_BYTES + 1024));
  expect((await owner.call('audit', { all: true })).holders[0].bytes).toBeGreaterThan(12_000_000);
});

test('a holder whose shard has the right name and wrong bytes fails, and is repaired', async () => {
  const { owner, holders } = await backedUp(3);
  flipByte(await dataShard(owner, holders[1]));
  const result = await owner.call('audit');
  expect(outcomes(result)).toEqual(['passed', 'failed', 'passed']);
  expect(result).toMatchObject({ protection: 'degraded', canLose: 1 });
  const { peers } = await owner.call('status');
  expect(peers[0]).toMatchObject({ proofsFailed: 0, shardsLost: 0, lastAudit: expect.any(String) });
  expect(peers[0].proofsPassed).toBeGreaterThan(0);
  expect(peers[1]).toMatchObject({ proofsFailed: 1, shardsLost: 1 });
  expect(await attentionOf(owner)).toContain('peer-unreliable');

  expect(await owner.call('repair')).toMatchObject({ refilled: 1, protection: 'protected' });
  expect(outcomes(await owner.call('audit', { all: true }))).toEqual(['passed', 'passed', 'passed']);
});

test('a missing shard is found by comparing lists, and a damaged header by `all`', async () => {
  const { owner, holders } = await backedUp(3);
  rmSync(await dataShard(owner, holders[0]));
  flipByte(await dataShard(owner, holders[2]), 20);
  const result = await owner.call('audit', { all: true });
  expect(result.holders.map(({ lostShards }) => lostShards)).toEqual([1, 0, 1]);
  expect(result).toMatchObject({ protection: 'degraded', canLose: 0 });
});

test('a holder cannot answer for its shard with the proofs of another', async () => {
  const { owner, holders } = await backedUp(2);
  const id = owner.node.identity.fingerprint;
  const [liar, honest] = holders.map((holder) => holder.node.held.storeOf(id));
  const otherIndex = (name) => name.replace(/\d$/, (index) => 1 - Number(index));
  liar.prove = (asked) => honest.prove(asked.map(({ name, leaves }) => ({ name: otherIndex(name), leaves })));
  expect(outcomes(await owner.call('audit'))).toEqual(['failed', 'passed']);
});

test('being offline is not failing a proof', async () => {
  const { owner, holders } = await backedUp(2);
  await switchOff(owner, holders[0]);
  const result = await owner.call('audit');
  expect(outcomes(result)).toEqual(['offline', 'passed']);
  expect(result.protection).toBe('protected');
  expect(memberOf(owner, holders[0]).record).toMatchObject({ proofsFailed: 0, standing: 1 });
});

test('a damaged root at a holder is replaced', async () => {
  const { grid, owner, holders, original } = await backedUp(1);
  for (const path of filesBelow(holders[0].paths.held)) if (path.includes('/roots/')) writeFileSync(path, 'rot');
  await owner.call('audit');
  await owner.call('repair');
  const { restored } = await grid.empty().recover(await owner.kit(), { filesOnly: true });
  expect(restored).toBe(Object.keys(original).length);
});

test('a poor record steers new shards to the other holders', async () => {
  const { owner, holders } = await backedUp(3, { owner: { settings: { data_pieces: 1, redundant_pieces: 0 } } });
  memberOf(owner, holders[0]).record.standing = 0.0001;
  const before = shardsBelow(holders[0].paths.held).length;
  for (let round = 0; round < 4; round++) {
    owner.write({ changing: `round ${round}` });
    await owner.call('backup');
  }
  // Without the record, it would take two thirds of the twelve packs.
  expect(shardsBelow(holders[0].paths.held).length - before).toBeLessThan(2);
});

/** An audit of a holder that an earlier audit has left in doubt from half way on. Returns how often each half's shards are read. */
async function auditInDoubt(harm, breaksOffOnce = false) {
  useSmallPacks();
  onTestFinished(patch(LIMITS, { auditWholeBytes: 1 }));
  const { owner, holders } = await backedUp(1, { files: PHOTOS });
  const paths = shardsBelow(holders[0].paths.held).filter((path) => statSync(path).size > PHOTO_BYTES);
  const names = paths.map((path) => basename(path)).sort();
  harm(paths);
  const get = vi.spyOn(holders[0].node.held.storeOf(owner.node.identity.fingerprint), 'get');
  const { record } = memberOf(owner, holders[0]);
  const from = names[names.length >> 1].slice(0, 2);
  record.doubtedFrom = from;
  if (breaksOffOnce) {
    const cut = vi.spyOn(memberOf(owner, holders[0]).holder, 'get').mockRejectedValue(new Unreachable('It hung up.'));
    await owner.call('audit');
    expect(record.doubtedFrom).toBeDefined();
    cut.mockRestore();
  }
  const [audit] = (await owner.call('audit')).holders;
  expect(record.doubtedFrom).toBeUndefined();
  const readsOf = (name) => get.mock.calls.filter(([each]) => each === name).length;
  const [before, after] = [names.filter((name) => name < from), names.filter((name) => name >= from)];
  return { audit, before: before.map(readsOf), after: after.map(readsOf) };
}

test('an audit carries on with the doubt that an earlier one left, and does not start that again', async () => {
  const { audit, before, after } = await auditInDoubt(() => undefined);
  expect(audit.outcome).toBe('passed');
  // The sample reads each shard once.
  expect([new Set(before), new Set(after)]).toEqual([new Set([1]), new Set([2])]);
});

test('a proof that fails meanwhile casts doubt on the shards that were cleared before', async () => {
  const { audit, before } = await auditInDoubt((paths) => flipByte(paths.sort().at(-1)));
  expect(audit).toMatchObject({ outcome: 'failed', lostShards: 1 });
  expect(new Set(before)).toEqual(new Set([2]));
});

test('that new doubt outlasts an audit which breaks off', async () => {
  const { before } = await auditInDoubt((paths) => flipByte(paths.sort()[0]), true);
  // Two samples, and the look at every shard. The first is the damaged one.
  expect(new Set(before.slice(1))).toEqual(new Set([3]));
});
