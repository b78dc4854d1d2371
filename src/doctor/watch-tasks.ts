import { readdirSync, watch } from 'node:fs';
import { joinRaw, type RawPath } from '../base/raw-path.js';
import type { Task } from '../base/workers.js';
import { blockingFiles, isFolder } from '../platform/file-calls.js';
import { atPath } from '../platform/long-path.js';

/** Rejects if the folder cannot be watched. */
export const tryWatching: Task<RawPath, void> = {
  url: import.meta.url,
  name: 'tryWatching',
  usesDisks: 'once',
  run: (folder) => atPath(folder, (at) => watch(at).close()),
};

/** A folder that cannot be read is for the backup to report. */
function orElse<T>(fallback: T, look: () => T): T {
  try {
    return look();
  } catch {
    return fallback;
  }
}

/** Counts folders as a scan would, following links only at the top, but with excluded ones. It stops above `most`. */
export const countFolders: Task<{ top: RawPath; most: number }, number> = {
  url: import.meta.url,
  name: 'countFolders',
  usesDisks: 'repeatable',
  run({ top, most }) {
    const waiting = [top];
    let count = 0;
    while (waiting.length > 0 && count <= most) {
      const folder = waiting.pop()!;
      count++;
      const list = () => atPath(folder, (at) => readdirSync(at, { encoding: 'latin1', withFileTypes: true }));
      for (const entry of orElse([], list)) {
        const path = joinRaw(folder, entry.name);
        const isFollowed = folder === top && entry.isSymbolicLink();
        if (isFollowed ? orElse(false, () => isFolder(blockingFiles.stat(path))) : entry.isDirectory())
          waiting.push(path);
      }
    }
    return count;
  },
};
