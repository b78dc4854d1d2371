import { codeOf, DibsError, isDiskFull, reasonOf } from '../../base/errors.js';
import { isWithin, joinRaw, type RawPath, sameNameKey, textOf } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import type { Task, Workers } from '../../base/workers.js';
import { blockingFiles, type Files, filesOf, type FileStats, isFolder, isLink } from '../../platform/file-calls.js';

const FOLDERS_AT_ONCE = 512;
const PRIVATE = 0o700;

export interface TargetFolder {
  path: RawPath;
  /** This restore made it, so nothing else is in it. */
  isNew: boolean;
}

export interface TargetOptions {
  replaceLinks: boolean;
  dryRun: boolean;
  isNew: boolean;
  /** Whether a folder gets no mode from the snapshot, and so is made as any program would make it. */
  isPlainParent?: (path: RawPath) => boolean;
  /** A link that stands for a folder is replaced only if all of that folder is restored. */
  keepsLinksOnTheWay?: boolean;
  /** Of a file or link that stands where a folder belongs. */
  mayReplace(there: FileStats): boolean;
  onReplaced(path: RawPath): void;
  /** Told of a folder that could not be made, after `folder` has returned it. */
  onFailure(path: RawPath, reason: string): void;
}

/** Makes a folder. One that is there already is fine: a file system that ignores case may have it under another spelling. */
function makeFolder(path: RawPath, mode: number): boolean {
  try {
    blockingFiles.makeFolder(path, mode);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST' && isFolder(blockingFiles.lstat(path))) return false;
    throw error;
  }
}

/** For each folder: whether it is new, or why it could not be made. */
export const makeFolders: Task<{ path: RawPath; mode: number }[], (boolean | string)[]> = {
  url: import.meta.url,
  name: 'makeFolders',
  usesDisks: 'once',
  run: (folders) =>
    folders.map(({ path, mode }) => {
      try {
        return makeFolder(path, mode);
      } catch (error) {
        if (isDiskFull(error)) throw error;
        return reasonOf(error);
      }
    }),
};

/** The folders below the target. Each is a real folder, never a link, so nothing is written outside. */
export class Target {
  readonly files: Files;
  readonly #folders = new Map<RawPath, TargetFolder>();
  /** Folders inside new ones. Nothing can be in their way, so they are made many at a time. */
  readonly #unmade: { path: RawPath; mode: number }[] = [];
  readonly #failed: RawPath[] = [];
  /** The names in the folder that was last asked about, and in those above it. */
  #listings: { path: RawPath; names: Set<RawPath> | undefined }[] = [];

  constructor(
    readonly top: RawPath,
    private readonly workers: Workers,
    private readonly options: TargetOptions,
  ) {
    this.files = filesOf(workers);
    this.#folders.set('', { path: top, isNew: options.isNew });
  }

  /**
   * Makes the folder and its parents, as far as they are missing. It is sure to be there only after `settle`.
   * @param isWhole All that the snapshot has in it is restored.
   */
  async folder(relative: RawPath, isWhole = false): Promise<TargetFolder> {
    const missing: RawPath[] = [];
    let path = relative;
    for (; !this.#folders.has(path); path = path.slice(0, Math.max(0, path.lastIndexOf('/')))) missing.push(path);
    let folder = this.#folders.get(path)!;
    for (const each of missing.reverse()) {
      folder = await this.#enter(folder, each.slice(each.lastIndexOf('/') + 1), isWhole && each === relative);
      this.#folders.set(each, folder);
    }
    return folder;
  }

  async settle(): Promise<void> {
    const folders = this.#unmade.splice(0);
    if (folders.length === 0) return;
    for (const [at, outcome] of (await this.workers.run(makeFolders, folders)).entries()) {
      const { path } = folders[at]!;
      if (typeof outcome !== 'string' || this.isInFailedFolder(path)) continue;
      this.#failed.push(path);
      this.options.onFailure(path, outcome);
    }
  }

  isInFailedFolder(path: RawPath): boolean {
    return this.#failed.some((folder) => isWithin(path, folder));
  }

  /**
   * Whether the folder has this very name. A file system that ignores case would also find another file by it, which must
   * not be taken for this one, except on Windows, where no two names of a restore differ only so. Undefined if the folder cannot be listed.
   */
  async has({ path, isNew }: TargetFolder, name: RawPath): Promise<boolean | undefined> {
    if (isNew) return false;
    let listing = this.#listings.findLast((each) => each.path === path);
    if (!listing) {
      const names = await this.files.names(path).catch(() => undefined);
      listing = { path, names: names && new Set(names.map(sameNameKey)) };
      this.#listings = [...this.#listings.filter((each) => isWithin(path, each.path)), listing];
    }
    return listing.names?.has(sameNameKey(name));
  }

  /** What has this very name in the folder. */
  async statIn(folder: TargetFolder, name: RawPath): Promise<FileStats | undefined> {
    return (await this.has(folder, name)) === false ? undefined : this.files.lstat(joinRaw(folder.path, name));
  }

  /** Lets us write in a folder whose mode the restore sets afterwards. */
  async makeWritable({ path, isNew }: TargetFolder): Promise<void> {
    const mode = isNew || this.options.dryRun || IS_WINDOWS ? PRIVATE : Number((await this.files.lstat(path))?.mode);
    if ((mode & PRIVATE) !== PRIVATE) await this.files.setMode(path, (mode & 0o7777) | PRIVATE);
  }

  async #enter(parent: TargetFolder, name: RawPath, isWhole: boolean): Promise<TargetFolder> {
    const path = joinRaw(parent.path, name);
    const { replaceLinks, dryRun, isPlainParent } = this.options;
    const mode = isPlainParent?.(path) ? 0o777 : PRIVATE;
    if (parent.isNew) {
      if (!dryRun && this.#unmade.push({ path, mode }) >= FOLDERS_AT_ONCE) await this.settle();
      return { path, isNew: true };
    }
    const there = await this.files.lstat(path);
    if (isFolder(there)) return { path, isNew: false };
    if (there && (await this.has(parent, name)) === false) throw new DibsError('another file has its name');
    // A folder with only the chosen part in it would cut the user off from the rest, which lies behind the link.
    if (isLink(there) && !isWhole && this.options.keepsLinksOnTheWay)
      throw new DibsError(
        `the folder ${textOf(path)} has become a link to ${textOf(await this.files.readLink(path))}, which is neither followed nor removed; restore with --to`,
      );
    if (there && !replaceLinks)
      throw new DibsError(
        `a ${isLink(there) ? 'link' : 'file'} stands where a folder belongs; --replace always removes it`,
      );
    if (there && !this.options.mayReplace(there))
      throw new DibsError('a file has taken its place since you were asked');
    if (there) this.options.onReplaced(path);
    if (dryRun) return { path, isNew: true };
    if (there) await this.files.unlink(path);
    const [outcome] = await this.workers.run(makeFolders, [{ path, mode }]);
    if (typeof outcome === 'string') throw new DibsError(outcome);
    return { path, isNew: outcome! };
  }
}
