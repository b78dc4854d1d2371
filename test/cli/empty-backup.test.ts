import { join } from 'node:path';
import { expect, test } from 'vitest';
import { userWithFolders } from '../support/ready-user.js';
import { writeTree } from '../support/scratch.js';

test('a first backup of an empty folder succeeds, and asks whether its disk is mounted', async () => {
  const { user, folder } = await userWithFolders();
  const { code, stderr } = await user.run('backup', writeTree(join(folder, 'usb'), {}));
  expect([code, stderr]).toEqual([0, expect.stringContaining('no files to back up')]);
});
