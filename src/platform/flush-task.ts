import { closeSync, constants, fsyncSync, openSync } from 'node:fs';
import type { RawPath } from '../base/raw-path.js';
import { IS_MAC } from '../base/system.js';
import type { Task } from '../base/workers.js';
import { atPath } from './long-path.js';
import { syncVolume } from './macos/calls.js';
import { callOr, HAS_LINUX_CALLS } from './system-calls.js';

const CAN_FLUSH_FILE_SYSTEM = HAS_LINUX_CALLS || IS_MAC;

/** For a file that has been written whole. Where `flushFileSystem` can do nothing, this makes the file durable. */
export function flushUnlessLater(fd: number): void {
  if (!CAN_FLUSH_FILE_SYSTEM) fsyncSync(fd);
}

/** Makes all that was written to the file system of this folder durable. That may take minutes. */
export const flushFileSystem: Task<RawPath, void> = {
  url: import.meta.url,
  name: 'flushFileSystem',
  usesDisks: 'once',
  onlyWaits: true,
  run(folder) {
    if (!CAN_FLUSH_FILE_SYSTEM) return;
    const fd = atPath(folder, (at) => openSync(at, constants.O_RDONLY));
    try {
      if (IS_MAC) syncVolume(fd);
      else callOr(0, ['ENOTSUP', 'ENOSYS'], 'syncfs', fd);
    } finally {
      closeSync(fd);
    }
  },
};
