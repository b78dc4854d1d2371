import type { Disk } from '../base/disk.js';
import { codeOf, DibsError } from '../base/errors.js';
import type { Paths } from './paths.js';

export class NodeInUse extends DibsError {}

/**
 * Takes the node for this process, and returns the function that lets it go. An empty Level database serves as the
 * lock, because the system releases it whenever the process ends: there is never a stale one.
 */
export async function lockNode({ lock, top }: Paths, disk: Disk): Promise<() => Promise<void>> {
  for (let attempt = 1; ; attempt++) {
    try {
      const level = await disk.openKeyValues(lock);
      return () => level.close();
    } catch (error) {
      const { cause } = error as Error;
      if (codeOf(cause) === 'LEVEL_LOCKED') throw new NodeInUse(`Another dibs process is using ${top}.`);
      if (attempt === 2) throw new DibsError(`Cannot lock ${top}: ${(cause as Error).message}`, { cause });
      await disk.remove(lock);
    }
  }
}
