import { posix } from 'node:path';
import type { Problem } from '../backup/scan/tree-builder.js';
import { SECOND } from '../base/clock.js';
import type { RawPath } from '../base/raw-path.js';
import type { Files } from '../platform/file-calls.js';

export const LOOK_EVERY_MS = 5 * SECOND;

/**
 * The watched folder and its links, where the last backup could not read them. No event tells when a folder is put back
 * or a disk is mounted, so these are looked at every few seconds.
 */
export class AbsentSources {
  /** What each was like at the last look. Undefined before the first, since it may have come back during the backup. */
  #looks = new Map<RawPath, string | undefined>();

  constructor(private readonly files: Files) {}

  get any(): boolean {
    return this.#looks.size > 0;
  }

  noteBackup(problems: Problem[], watchedFolder: RawPath): void {
    const tops = problems.filter(
      ({ path, outcome }) => outcome !== 'unsettled' && [path, posix.dirname(path)].includes(watchedFolder),
    );
    this.#looks = new Map(tops.map(({ path }) => [path, this.#looks.get(path)]));
  }

  /** Those that are no longer as they were. */
  async changed(): Promise<RawPath[]> {
    const changed: RawPath[] = [];
    for (const [path, before] of this.#looks) {
      const stats = await this.files.stat(path).catch(() => undefined);
      const now = stats ? [stats.dev, stats.ino, stats.ctimeNs].join() : 'absent';
      if (now !== (before ?? 'absent')) changed.push(path);
      this.#looks.set(path, now);
    }
    return changed;
  }
}
