import { basename, join } from 'node:path';
import { levelFailure, LevelFull } from '../base/database.js';
import { type Disk, listFinished, UNFINISHED_PREFIX } from '../base/disk.js';
import { codeOf, DibsError } from '../base/errors.js';
import type { KeyValues } from '../base/key-values.js';
import type { Paths } from '../config/paths.js';

/** Another process has the node open. */
export class NodeInUse extends DibsError {}

/** The lock is an empty Level database. The system releases it however the process ends, so it is never stale. */
async function takeLock({ lock, top }: Paths, disk: Disk): Promise<KeyValues> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await disk.openKeyValues(lock);
    } catch (error) {
      const { cause } = error as Error;
      if (codeOf(cause) === 'LEVEL_LOCKED') throw new NodeInUse(`Another dibs process is using ${top}.`);
      const failure = levelFailure(error, top);
      if (failure instanceof LevelFull) throw failure;
      if (attempt === 2) throw new DibsError(`Cannot lock ${top}: ${(cause as Error).message}`, { cause });
      // The database holds nothing, so one that does not open is removed and made again.
      await disk.remove(lock);
    }
  }
}

/** Removes the state files that a killed process left half written. The config is left: it is edited without the lock. */
async function clearUnfinished({ top, config, jobs }: Paths, disk: Disk): Promise<void> {
  for (const name of await disk.list(top)) {
    if (name.startsWith(UNFINISHED_PREFIX) && !name.endsWith(basename(config))) await disk.remove(join(top, name));
  }
  for (const job of await listFinished(disk, jobs)) await listFinished(disk, join(jobs, job));
}

/** Takes the node for this process, and returns the function that lets it go. */
export async function lockNode(paths: Paths, disk: Disk): Promise<() => Promise<void>> {
  const level = await takeLock(paths, disk);
  // Leftover files only take up room, so failing to remove them must not keep the node from opening.
  await clearUnfinished(paths, disk).catch(() => undefined);
  return () => level.close();
}
