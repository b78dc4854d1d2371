import { createHash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { wholeListDigest } from '../../src/grid/reconcile.js';
import { ShardMap } from '../../src/grid/shard-map.js';
import { patch } from '../simulation/steady-process.js';
import { PHOTOS, useSmallPacks } from '../support/long-backups.js';
import { shardsBelow } from '../support/scratch.js';
import { backedUp, memberOf } from '../support/upkeep.js';

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const NO_NEEDS = { needed: () => [], kindOf: () => undefined, onNeedChange() {} };

test('the digest for a peer with release 0.1.0 is that of its whole sorted list', async () => {
  onTestFinished(patch(LIMITS, { namesInPage: 1000 }));
  const map = await ShardMap.load({ batches: () => [] }, NO_NEEDS);
  const lists = { all: [], twice: [], seldom: [], none: [] };
  for (let number = 0; number < 3000; number++) {
    const pack = sha256(`${number}`);
    const placement = map.add({ id: pack.slice(0, 32), pack, packBytes: 1, k: 8, m: 4 });
    const copies = [['all', number % 12], ['twice', 2], ['twice', 10], ...(number === 7 ? [['seldom', 1]] : [])];
    for (const [holder, index] of copies) {
      map.setCopy(placement, holder, index, 'live');
      lists[holder].push(`${placement.id}.${index}`);
    }
  }
  for (const [holder, names] of Object.entries(lists))
    expect(await wholeListDigest(map, holder)).toBe(sha256(names.toSorted().join('\n')));
});

test('a saved file has no holder list its shards, and a lost shard only those with its prefix', async () => {
  useSmallPacks();
  const { owner, holders } = await backedUp(2, { files: PHOTOS });
  const list = vi.spyOn(holders[0].node.held.storeOf(owner.node.identity.fingerprint), 'list');
  owner.write({ letter: 'saved' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  expect(list).not.toHaveBeenCalled();

  const [lost] = shardsBelow(holders[0].paths.held);
  rmSync(lost);
  owner.write({ letter: 'saved again' });
  await owner.call('backup');
  expect(list.mock.calls.map(([{ prefixes }]) => prefixes)).toEqual([[basename(lost).slice(0, 2)]]);
  expect(memberOf(owner, holders[0]).record.shardsLost).toBe(1);
});
