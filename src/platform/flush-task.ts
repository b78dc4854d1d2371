import { closeSync, constants, openSync } from 'node:fs';
import type { RawPath } from '../base/raw-path.js';
import type { Task } from '../base/workers.js';
import { atPath } from './long-path.js';
import { syncFileSystem } from './system-calls.js';

/** Makes all that was written to the file system of this folder durable. */
export const flushFileSystem: Task<RawPath, void> = {
  url: import.meta.url,
  name: 'flushFileSystem',
  usesDisks: 'once',
  onlyWaits: true,
  run(folder) {
    const fd = atPath(folder, (at) => openSync(at, constants.O_RDONLY));
    try {
      syncFileSystem(fd);
    } finally {
      closeSync(fd);
    }
  },
};
