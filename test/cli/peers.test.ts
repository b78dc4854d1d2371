import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { pathsIn } from '../../src/config/paths.js';
import { User } from '../support/processes.js';
import { readyUser, runningUser, userWithFolders } from '../support/ready-user.js';
import { hashTree, noise, scratch, writeTree } from '../support/scratch.js';
import { backedUp, saveKit } from '../support/upkeep.js';

test('two friends add each other by hand, over IPv6 and a host name, then edit, list and remove', async () => {
  const folder = scratch();
  const [ann, bob] = await Promise.all([runningUser('ann', '[::1]:0'), runningUser('bob')]);
  const keyOf = async (user) => {
    writeFileSync(join(folder, user.name), (await user.run('peer', 'key')).stdout);
    return join(folder, user.name);
  };
  const [annsKey, bobsKey] = await Promise.all([keyOf(ann), keyOf(bob)]);
  const byName = bob.address.replace('127.0.0.1', 'localhost');
  const early = await ann.json('peer', 'add', '--key', bobsKey, '--address', byName, '--give', '5MB');
  expect(early).toMatchObject({ name: 'bob', online: false, problem: 'It has no contract with this node.' });
  const added = await bob.json('peer', 'add', '--key', annsKey, '--address', ann.address, '--give', '7MB');
  expect(added).toMatchObject({ name: 'ann', online: true, getBytes: 5e6, addresses: [ann.address] });

  const source = writeTree(join(folder, 'source'), { file: noise(100_000) });
  expect(await ann.json('backup', source)).toMatchObject({ protection: 'protected' });
  await bob.json('peer', 'edit', 'ann', '--give', '9MB', '--passive');
  await expect
    .poll(async () => (await ann.run('peer', 'list')).stdout)
    .toMatch(/bob +online +now +active +1\d\d kB of 9 MB +[\d.]+ kB of 5 MB/);
  expect((await ann.run('peer', 'remove', 'bob')).code).toBe(2);
  expect((await ann.run('peer', 'remove', 'bob', '--yes')).stderr).toMatch(/cannot be rebuilt/);
  expect(await ann.json('status')).toMatchObject({ protection: 'lost', peers: [] });
});

test("a peer's name and comment cannot put escape codes on a terminal", async () => {
  const nasty = '\x1b]0;owned\x07\x1b[2J\x9b31m\u202e\r\nend';
  const [ann, eve] = await Promise.all([runningUser('ann'), readyUser('eve', 'none')]);
  const { node } = pathsIn(eve.dir);
  writeFileSync(node, JSON.stringify({ ...JSON.parse(readFileSync(node, 'utf8')), name: nasty }));
  await eve.join(ann);
  const [{ id }] = await ann.json('peer', 'list');
  for (const args of [['peer', 'edit', id, '--comment', nasty], ['status'], ['peer', 'list', '--json']]) {
    const { stdout, stderr } = await ann.run(...args);
    expect(stdout).toContain(']0;owned[2J31mend');
    expect((stdout + stderr).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
  }
});

test('the key and a disk are enough to recover, wherever the disk is mounted now', async () => {
  const { user, disks, folder } = await userWithFolders();
  const original = hashTree(writeTree(user.watched, { 'a/b.txt': 'text', 'c.bin': noise(200_000) }));
  await user.json('backup');
  const [key, disk, to] = ['key', 'mounted', 'to'].map((name) => join(folder, name));
  renameSync(pathsIn(user.dir).key, key);
  await user.destroy();
  renameSync(disks[0], disk);

  const heir = new User('heir', folder);
  const unplugged = await heir.run('recover', '--key', key, '--folder', disks[0], '--to', to);
  expect(unplugged).toMatchObject({ code: 1, stderr: expect.stringMatching(/Is the disk plugged in/) });
  await heir.json('recover', '--key', key, '--folder', disk, '--to', to);
  expect(hashTree(join(to, 'autoBackup'))).toEqual(original);
  expect(await heir.json('status')).toMatchObject({ protection: 'protected', peers: [{ addresses: [disk] }] });
});

test('retire and remove say when the saved kit needs renewing, and keep quiet while the backup is safe', async () => {
  const { grid, owner } = await backedUp(1, { owner: { daemon: true, settings: { 'watch.quiet': '1h' } } });
  const user = new User(owner.name, grid.folder);
  const addHolders = async (count) => {
    const added = await grid.addHolders(owner, count);
    await owner.call('repair');
    return added;
  };
  const setPaused = (paused) => owner.node.state.update((draft) => void (draft.paused = paused));
  await saveKit(owner);
  const [second, third] = await addHolders(2);
  const retired = await user.run('peer', 'retire', 'h1', '--yes');
  expect(retired.code).toBe(0);
  expect(retired.stdout).toMatch(
    /has ended\.\nNot safe\. No usable recovery kit.*\nTo mend it: dibs kit --out FILE\n$/,
  );

  await saveKit(owner);
  await addHolders(1);
  // The pause is the worst reason now, and must not hide the kit.
  await setPaused(true);
  const removed = await user.run('peer', 'remove', second.name, '--yes', '--json');
  expect([removed.code, JSON.parse(removed.stdout)]).toEqual([0, { name: second.name, removed: true }]);
  expect(removed.stderr).toMatch(
    /^At risk\. .*paused[^]*kit is out of date: .* after the loss of 1 holder.* dibs kit --out FILE$/m,
  );

  await setPaused(false);
  await saveKit(owner);
  expect((await user.run('peer', 'retire', third.name, '--yes')).stdout).toMatch(/has ended\.\n$/);
});
