import { type BigIntStats, chmodSync, lstatSync, mkdirSync, unlinkSync } from 'node:fs';
import { codeOf, DibsError } from '../../base/errors.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import { atPath } from '../../platform/long-path.js';

export interface TargetFolder {
  path: RawPath;
  /** This restore made it, so nothing else is in it. */
  isNew: boolean;
}

export function statAt(path: RawPath): BigIntStats | undefined {
  return atPath(path, (at) => lstatSync(at, { bigint: true, throwIfNoEntry: false }));
}

/** The folders below the target. Each is a real folder, never a link, so nothing is written outside. */
export class Target {
  readonly #folders = new Map<RawPath, TargetFolder>();

  constructor(
    top: RawPath,
    private readonly options: { replaceLinks: boolean; dryRun: boolean; isNew: boolean },
  ) {
    this.#folders.set('', { path: top, isNew: options.isNew });
  }

  /** Makes the folder and its parents, as far as they are missing. */
  folder(relative: RawPath): TargetFolder {
    const missing: RawPath[] = [];
    let path = relative;
    for (; !this.#folders.has(path); path = path.slice(0, Math.max(0, path.lastIndexOf('/')))) missing.push(path);
    let folder = this.#folders.get(path)!;
    for (const each of missing.reverse()) {
      folder = this.#enter(folder, each.slice(each.lastIndexOf('/') + 1));
      this.#folders.set(each, folder);
    }
    return folder;
  }

  /** Lets us write in a folder whose mode the restore sets afterwards. */
  makeWritable({ path, isNew }: TargetFolder): void {
    const mode = isNew || this.options.dryRun ? 0o700 : Number(statAt(path)?.mode);
    if ((mode & 0o700) !== 0o700) atPath(path, (at) => chmodSync(at, (mode & 0o7777) | 0o700));
  }

  #enter(parent: TargetFolder, name: RawPath): TargetFolder {
    const path = joinRaw(parent.path, name);
    const { replaceLinks, dryRun } = this.options;
    const there = parent.isNew ? undefined : statAt(path);
    if (there?.isDirectory()) return { path, isNew: false };
    if (there && !replaceLinks) {
      throw new DibsError(
        `a ${there.isSymbolicLink() ? 'link' : 'file'} stands where a folder belongs; --replace always removes it`,
      );
    }
    try {
      if (there && !dryRun) atPath(path, unlinkSync);
      if (!dryRun) atPath(path, (at) => mkdirSync(at, 0o700));
      return { path, isNew: true };
    } catch (error) {
      // A file system that ignores case may have it under another spelling.
      if (codeOf(error) === 'EEXIST' && statAt(path)?.isDirectory()) return { path, isNew: false };
      throw error;
    }
  }
}
