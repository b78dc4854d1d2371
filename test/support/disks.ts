import * as fs from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { systemDisk } from '../../src/base/disk.js';

/** Linux keeps this on a file system of its own, which can stand for a disk. */
const OTHER_DISK = '/dev/shm';
export const hasOtherDisk = fs.existsSync(OTHER_DISK) && fs.statSync(OTHER_DISK).dev !== fs.statSync('/dev').dev;

export function folderOnOtherDisk() {
  const folder = fs.mkdtempSync(join(OTHER_DISK, 'dibs-test-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Has a machine of a TestGrid see each folder as the top of a disk of its own, for tests that need more than two. */
export function takeFoldersForDisks({ env }) {
  const placeOf = async (path) => {
    const place = await systemDisk.placeOf(path);
    return { ...place, fileSystem: place.folder ?? place.fileSystem };
  };
  env.disk = { ...systemDisk, placeOf };
}
