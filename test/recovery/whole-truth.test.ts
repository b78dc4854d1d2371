import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseKit } from '../../src/node/kit.js';
import { endingOf } from '../../src/operations/operation.js';
import { drill } from '../../src/recovery/drill/drill.js';
import { recovery } from '../../src/recovery/recover.js';
import { testFinder } from '../support/finder.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { User } from '../support/processes.js';
import { hashTree, scratch, shardsBelow, writeTree } from '../support/scratch.js';
import { backedUp, loseShards, packsOf, switchOff } from '../support/upkeep.js';

async function drillOn(grid, kitText) {
  const kit = await parseKit(Buffer.from(kitText), 'The kit', undefined);
  const { paths, env } = grid.empty();
  const guest = { paths, env, startTransport: grid.startTransport, passphrase: undefined };
  return drill({ ...guest, kit, live: grid.empty().paths, sample: 20 }, recordingCall());
}

test('with only a disk that missed the last backup, each command gives the date and says that a newer may exist', async () => {
  const folder = scratch();
  const [usb, nas, kit, key] = ['usb', 'nas', 'kit.txt', 'key.asc'].map((name) => join(folder, name));
  const owner = await new User('owner').init('none');
  await owner.set({ min_free: 0 });
  await owner.json('peer', 'add', '--folder', usb, '--name', 'usb');
  await owner.json('peer', 'add', '--folder', nas, '--name', 'nas');
  writeTree(owner.watched, { a: 'old' });
  await owner.json('backup');
  const [old] = await owner.json('snapshots');
  await owner.json('kit', '--out', kit);
  fs.renameSync(usb, `${usb}-away`);
  writeTree(owner.watched, { a: 'newer' });
  await owner.run('backup');
  fs.copyFileSync(join(owner.dir, 'key.asc'), key);
  await owner.destroy();
  fs.renameSync(`${usb}-away`, usb);
  fs.renameSync(nas, `${nas}-away`);

  const [heir, classic] = [new User('heir'), await new User('classic').init('none', '--key', key)];
  // Written by hand, since a node that went online with this key would meet the other's root.
  const { id } = JSON.parse(fs.readFileSync(join(usb, fs.readdirSync(usb)[0], 'holder.json'), 'utf8'));
  const peers = [{ kind: 'folder', id, name: 'usb', path: usb, getBytes: 1e9, deleteDelayMs: 0 }];
  writeTree(classic.dir, { 'peers.json': JSON.stringify({ v: 1, peers }) });
  for (const { code, stdout, stderr } of [
    await heir.run('drill', '--kit', kit),
    await heir.run('recover', '--kit', kit, '--files-only', '--to', join(folder, 'look')),
    await classic.run('recover_all'),
    await heir.run('recover', '--kit', kit),
  ]) {
    expect(stdout).toMatch(new RegExp(`Snapshot ${old.id.slice(0, 8)} of \\d{4}-\\d\\d-\\d\\d `));
    expect(stdout + stderr).toContain('A newer snapshot may exist at nas');
    expect(stdout + stderr).toContain('Plug in nas. Then run this again');
    expect(code).toBe(3);
  }

  fs.renameSync(`${nas}-away`, nas);
  const again = await heir.json('recover', '--kit', kit, '--to', join(folder, 'again'));
  expect(again).toMatchObject({ newerMayExist: false, mayHaveNewer: [], recovered: [{ time: expect.any(String) }] });
  expect(again.nextSteps.join('\n')).toMatch(/Move your files.*dibs resume.*service install.*dibs kit/s);
  expect(fs.readFileSync(join(folder, 'again/autoBackup/a'), 'utf8')).toBe('newer');
});

test.each([
  { holders: 6, silent: 2, ending: 'done' },
  { holders: 4, silent: 1, ending: 'done' },
  { holders: 4, silent: 2, ending: 'partial' },
  { holders: 3, silent: 1, ending: 'partial' },
])('with $silent of $holders holders silent, a recovery ends $ending', async ({ holders: count, silent, ending }) => {
  const { grid, owner, holders } = await backedUp(count);
  const kit = await owner.kit();
  await owner.destroy();
  for (const holder of holders.slice(0, silent)) await holder.stop();
  const result = await grid.empty().recover(kit, { filesOnly: true });
  expect(result).toMatchObject({ failedCount: 0, newerMayExist: ending === 'partial' });
  expect(endingOf(recovery, result)).toBe(ending);
  expect((await drillOn(grid, kit)).verdict).toBe(ending === 'done' ? 'passed' : 'doubtful');
});

test('a silent holder that the kit names, and the old root does not, may have a newer state', async () => {
  const { grid, owner, holders } = await backedUp(1);
  await switchOff(owner, holders[0]);
  const [later] = await grid.addHolders(owner, 1);
  const kit = await owner.kit();
  await owner.destroy();
  await later.stop();
  await holders[0].start();
  expect(await grid.empty().recover(kit)).toMatchObject({ newerMayExist: true, mayHaveNewer: ['h2'] });
});

test('with a time to wait, a recovery waits for the holder that may have a newer state', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const kit = await owner.kit();
  await switchOff(owner, holders[0]);
  const newer = hashTree(owner.write({ later: 'later' }));
  await owner.call('backup');
  await owner.destroy();
  await holders[1].stop();
  await holders[0].start();
  const call = recordingCall();
  const recovering = grid.empty().recover(kit, { waitMs: 60_000 }, call);
  await expect.poll(() => call.notices.join()).toContain('Waiting for h2');
  expect(call.notices.filter((notice) => notice.startsWith('Waiting'))).toEqual(['Waiting for h2.']);
  await holders[1].start();
  const result = await recovering;
  expect(result.newerMayExist).toBe(false);
  expect(hashTree(result.files)).toEqual(newer);
});

test('files are called gone for good only when no silent holder could have them', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const [kit, packs] = [await owner.kit(), await packsOf(owner, 'data')];
  await owner.destroy();
  for (const holder of holders) await holder.stop();
  for (const pack of packs) loseShards(pack, holders);
  await holders[0].start();
  expect(await grid.empty().recover(kit, { filesOnly: true })).toMatchObject({ needs: ['h2'], goneForGood: [] });
  await holders[1].start();
  const { goneForGood, damagedSnapshots } = await grid.empty().recover(kit, { filesOnly: true });
  expect(goneForGood).toContainEqual({ path: 'autoBackup/photo.raw' });
  expect(damagedSnapshots).toHaveLength(1);
});

test('however far a recovery gets, it names a dead finder, and takes no peer for offline', async () => {
  const finder = await testFinder();
  const options = { settings: { finders: [finder.url] } };
  const { grid, owner, holders } = await gridOf(6, { owner: options, holders: options });
  owner.write({ a: 'text' });
  await owner.call('backup');
  const [kit, key] = [await owner.kit(), owner.keyOnly()];
  await owner.destroy();
  await finder.stop();
  const expectFinderNamed = (text) => {
    expect(text).toContain(`The finder ${finder.url}, or its relay, does not answer`);
    expect(text).toContain('--finder URL');
    expect(text).not.toContain('Bring');
  };
  const failureOf = (from, more = {}) =>
    grid
      .empty()
      .recover(from, { filesOnly: true, ...more })
      .catch(String);
  const move = async (moved) => {
    for (const holder of moved) await holder.set({ listen: `127.0.0.1:${8000 + holders.indexOf(holder)}` });
  };

  await move(holders.slice(0, 3));
  const some = await grid.empty().recover(kit, { filesOnly: true });
  expect(some).toMatchObject({ needs: ['h1', 'h2', 'h3'], deadFinders: [finder.url] });
  expectFinderNamed(some.nextSteps.join());
  expectFinderNamed((await drillOn(grid, kit)).nextSteps.join());
  await move(holders.slice(3, 5));
  expectFinderNamed(await failureOf(kit));
  await move(holders.slice(5));
  expectFinderNamed(await failureOf(kit));
  expectFinderNamed(await failureOf(key, { finders: [finder.url] }));
});

test('a recovery that finds only an old root waits for a passive friend who joined since', async () => {
  // Each holder gets a whole copy, so that the friend alone has the new file.
  const { grid, owner, holders } = await backedUp(3, { owner: { settings: { data_pieces: 1, redundant_pieces: 3 } } });
  await switchOff(owner, holders[0]);
  const newest = hashTree(owner.write({ later: 'work' }));
  const [latecomer] = await grid.addHolders(owner, 1, { listen: 'none' });
  await owner.call('backup');
  await owner.call('repair');
  const kit = await owner.kit();
  for (const machine of [owner, holders[1], holders[2], latecomer]) await machine.stop();
  await holders[0].start();
  const call = recordingCall();
  const recovering = grid.empty().recover(kit, {}, call);
  await expect.poll(() => call.notices.join()).toContain(`Waiting for ${latecomer.name}`);
  await latecomer.start();
  expect(hashTree((await recovering).files)).toEqual(newest);
});

test('an earlier snapshot can be restored by its id while a later part of the catalog is out of reach', async () => {
  const { grid, owner, holders, original } = await backedUp(2);
  const [{ id }] = await owner.call('snapshots');
  const earlier = new Set(shardsBelow(holders[0].paths.held));
  owner.write({ later: 'work' });
  await owner.call('backup');
  const kit = await owner.kit();
  for (const machine of [owner, holders[1]]) await machine.stop();
  for (const path of shardsBelow(holders[0].paths.held)) if (!earlier.has(path)) fs.rmSync(path);
  const heir = grid.empty();
  expect((await heir.recover(kit)).catalogProblem).toMatch(/Too few holders/);
  await expect((await heir.start()).restore()).rejects.toThrow(/whole catalog/);
  expect(hashTree((await heir.restore({ snapshot: id })).files)).toEqual(original);
});

test('a holder that turns up just after the search, with a later root of the same snapshot, fails nothing', async () => {
  const { grid, owner, holders, original } = await backedUp(2);
  const kit = await owner.kit();
  await switchOff(owner, holders[0]);
  await owner.call('peerEdit', { peer: 'h2', comment: 'only h2 has heard of this' });
  await owner.destroy();
  await holders[1].stop();
  await holders[0].start();

  const heir = grid.empty();
  const { disk } = heir.env;
  const write = async (path, ...rest) => {
    if (path === heir.paths.node && !holders[1].node) await holders[1].start();
    return disk.write(path, ...rest);
  };
  heir.env.disk = { ...disk, write };
  const { files, newerMayExist } = await heir.recover(kit, { listen: 'none' });
  expect([hashTree(files), newerMayExist]).toEqual([original, false]);
  expect((await (await heir.start()).call('peerList')).map(({ comment }) => comment)).toContain(
    'only h2 has heard of this',
  );
});
