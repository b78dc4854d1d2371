import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { User } from '../../test/support/processes.js';
import { userWithFolders } from '../../test/support/ready-user.js';
import { filesBelow, hashTree, noise, scratch, writeTree } from '../../test/support/scratch.js';
import { mountDisk } from '../support/mounts.js';

/** The film spans packs. */
const FILES = { 'films/holiday.mov': noise(20e6), 'notes/a.txt': 'a', 'notes/é.txt': 'accent', empty: '' };

/** A file system that keeps coarser times, or no modes, makes the exit code 3. What it has left out is listed. */
async function restore(user, ...flags) {
  const { code, stdout, stderr } = await user.run('restore', ...flags, '--json');
  const report = JSON.parse(stdout || '{}');
  expect(code, stderr).toBe(report.failedCount + report.leftOut?.length > 0 ? 3 : 0);
  return report;
}

describe.for(['bindfs', 'exFAT', 'NTFS', 'rclone'])('%s', (kind) => {
  test('as a source: only what changed is read, and while it is unmounted its files are kept', async (context) => {
    const disk = await mountDisk(context, kind);
    const { user } = await userWithFolders();
    const source = writeTree(join(disk.path, 'mine'), FILES);
    // Some of these keep finer times in memory than on the disk.
    await disk.unmount();
    await disk.mount();
    await user.json('add', source);
    expect(await user.json('backup')).toMatchObject({ files: 4, problems: [] });

    await disk.unmount();
    const without = await user.run('backup', '--json');
    expect([without.code, JSON.parse(without.stdout).files]).toEqual([3, 4]);
    await disk.mount();
    // In another order than before, so that inode numbers that are given out on first use differ.
    writeTree(source, { 'notes/new.txt': 'new' });
    expect(await user.json('backup')).toMatchObject({ files: 5, readFiles: 1, problems: [] });

    const original = hashTree(source);
    fs.rmSync(source, { recursive: true });
    expect(await restore(user, '--in-place')).toMatchObject({ restored: 5, failed: [] });
    expect(hashTree(source)).toEqual(original);
  });

  test('as a holder: it takes a backup, prunes, passes an audit, and brings all back after a fire', async (context) => {
    const disk = await mountDisk(context, kind);
    const user = await new User('owner').init('none');
    await user.set({ min_free: '0' });
    await user.json('peer', 'add', '--folder', join(disk.path, 'backup'));
    writeTree(user.watched, { ...FILES, old: noise(9e6, 'old') });
    const { snapshot } = await user.json('backup');
    fs.rmSync(join(user.watched, 'old'));
    await user.json('backup');
    await user.json('snapshot', 'remove', snapshot, '--yes');
    await user.json('prune');
    expect(filesBelow(disk.path).filter((path) => path.includes('/deleted/'))).not.toEqual([]);
    await disk.unmount();
    await disk.mount();
    expect((await user.json('audit', '--all')).holders).toMatchObject([{ outcome: 'passed' }]);

    const [kit, to, original] = [join(scratch(), 'kit'), scratch(), hashTree(user.watched)];
    await user.json('kit', '--out', kit);
    await user.destroy();
    await new User('heir').json('recover', '--kit', kit, '--to', to);
    expect(hashTree(join(to, 'autoBackup'))).toEqual(original);
  });

  test('as the target of a restore: every file comes back, and none takes the place of another', async (context) => {
    const disk = await mountDisk(context, kind);
    const { user } = await userWithFolders();
    writeTree(user.watched, { ...FILES, README: 'upper', readme: 'lower', holes: 'start' });
    fs.truncateSync(join(user.watched, 'holes'), 3e6);
    await user.json('backup');
    const { readme, ...others } = hashTree(user.watched);
    const ignoresCase = kind === 'exFAT';
    for (const round of ['first', 'again']) {
      const report = await restore(user, '--to', disk.path, '--replace', 'always');
      const failed = ignoresCase
        ? [{ path: join(disk.path, 'autoBackup/readme'), reason: 'another file has its name' }]
        : [];
      expect(report.failed, round).toEqual(failed);
      expect(hashTree(join(disk.path, 'autoBackup')), round).toEqual(ignoresCase ? others : { ...others, readme });
    }
  });
});
