import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../support/processes.js';
import { hashTree, scratch, writeTree } from '../support/scratch.js';
import { attentionOf, backedUp, switchOff, switchOn } from '../support/upkeep.js';

const HARMS = {
  empty: (path) => fs.writeFileSync(path, ''),
  damaged: (path) => fs.truncateSync(path, 100),
  missing: (path) => fs.rmSync(path),
};
const casesOf = (...files) => files.flatMap((file) => Object.keys(HARMS).map((harm) => ({ file, harm })));

/** A stopped owner with a backup, which also holds the backup of its first holder. */
async function stoppedOwner() {
  const made = await backedUp(2);
  const { owner, holders } = made;
  holders[0].write({ theirs: "a friend's file" });
  await holders[0].call('backup');
  const [kit, key, history] = [await owner.kit(), owner.keyOnly(), await owner.call('snapshots')];
  await owner.stop();
  fs.appendFileSync(owner.paths.config, '# An edit that no root has.\n');
  const kept = () => [hashTree(owner.paths.held), hashTree(owner.paths.watched), fs.readFileSync(owner.paths.config)];
  return { ...made, kit, key, history, kept, before: kept() };
}

async function expectAllWell({ owner, holders, history }) {
  await owner.call('resume');
  expect(await owner.call('snapshots')).toEqual(history);
  owner.write({ more: 'more' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  await switchOn(holders[0]);
  expect(await holders[0].call('audit')).toMatchObject({ holders: [{ outcome: 'passed' }], protection: 'protected' });
}

test.each(casesOf('writer', 'node', 'key'))('the message for $harm $file names a way back that works', async (each) => {
  const made = await stoppedOwner();
  const { owner, kit, kept, before } = made;
  const path = owner.paths[each.file];
  HARMS[each.harm](path);
  await expect(owner.start()).rejects.toThrow(new RegExp(`${basename(path)} is .*\\n.*dibs recover --kit FILE`));
  const result = await owner.recover(kit, { isDefaultTarget: true });
  expect(result).toMatchObject({ mended: [basename(path)], restored: 0, protection: 'protected' });
  expect(kept()).toEqual(before);
  await owner.start();
  await expectAllWell(made);
  await owner.stop();
  await expect(owner.recover(kit)).rejects.toThrow(/never overwrites/);
});

test.each(casesOf('contracts'))('$harm peers.json is rebuilt, and no friend is dismissed', async ({ harm }) => {
  const made = await stoppedOwner();
  HARMS[harm](made.owner.paths.contracts);
  await made.owner.start();
  expect(made.kept()).toEqual(made.before);
  expect(await attentionOf(made.owner)).not.toContain('lost');
  await expectAllWell(made);
});

test('with every state file damaged, the kit mends them all', async () => {
  const made = await stoppedOwner();
  const { owner, kit, kept, before } = made;
  for (const file of ['key', 'node', 'contracts', 'writer']) HARMS.damaged(owner.paths[file]);
  expect((await owner.recover(kit)).mended).toHaveLength(4);
  expect(kept()).toEqual(before);
  await owner.start();
  await expectAllWell(made);
});

test('writer.json and peers.json that went missing together are mended together', async () => {
  const made = await stoppedOwner();
  const { owner, kit } = made;
  for (const file of ['contracts', 'writer']) HARMS.missing(owner.paths[file]);
  await expect(owner.start()).rejects.toThrow('dibs recover --kit FILE');
  expect((await owner.recover(kit)).mended).toEqual(['peers.json', 'writer.json']);
  await owner.start();
  await expectAllWell(made);
});

test("another node's kit mends nothing", async () => {
  const { owner, holders } = await stoppedOwner();
  const otherKit = await holders[0].kit();
  for (const file of ['key', 'node']) {
    HARMS.missing(owner.paths[file]);
    const before = hashTree(owner.paths.top);
    await expect(owner.recover(otherKit)).rejects.toThrow(/another key/);
    expect(hashTree(owner.paths.top)).toEqual(before);
  }
});

test('writer.json from a holder that missed a backup is in doubt, and can be mended again', async () => {
  const { owner, holders } = await backedUp(2);
  const key = owner.keyOnly();
  await switchOff(owner, holders[0]);
  owner.write({ later: 'later' });
  await owner.call('backup');
  await owner.stop();
  await holders[1].stop();
  await holders[0].start();
  HARMS.empty(owner.paths.writer);
  const mend = () => owner.recover(key, { isDefaultTarget: true });
  expect(await mend()).toMatchObject({ history: 1, mayHaveNewer: ['h2'], paused: true });
  await holders[1].start();
  expect(await mend()).toMatchObject({ history: 2, newerMayExist: false, keptNode: true });
});

test('mending the key does not put a replaced copy back in charge', async () => {
  const { grid, owner, kit } = await stoppedOwner();
  const heir = grid.empty();
  await heir.recover(kit, { listen: 'none' });
  HARMS.missing(owner.paths.key);
  await expect(owner.recover(kit, { isDefaultTarget: true })).rejects.toThrow(/Another copy/);
  await (await heir.start()).call('resume');
  expect(await attentionOf(heir)).not.toContain('conflict');
});

test('every command names the way back, and the key in the state folder is enough for it', async () => {
  const folder = scratch();
  const user = await new User('owner').init('none');
  await user.set({ min_free: 0 });
  await user.json('peer', 'add', '--folder', join(folder, 'usb'), '--name', 'usb');
  writeTree(user.watched, { a: 'text' });
  await user.json('backup');
  const recover = ['recover', '--key', join(user.dir, 'key.asc')];
  for (const [file, harm, commands] of [
    ['writer.json', 'empty', ['status', 'doctor', 'start']],
    ['node.json', 'missing', ['status', 'doctor', 'init', 'log', 'recover_all']],
  ] as const) {
    HARMS[harm](join(user.dir, file));
    for (const command of commands) {
      const { code, stdout, stderr } = await user.run(command);
      expect([command, code, stdout + stderr]).toEqual([command, 1, expect.stringContaining(recover.join(' '))]);
    }
    expect(await user.json(...recover)).toMatchObject({ mended: [file], restored: 0, history: 1 });
    await user.json('resume');
  }
  expect(await user.json('status')).toMatchObject({ protection: 'protected', paused: false });
});
