import { DibsError, reasonOf } from '../../base/errors.js';
import { isWithin, joinRaw, rawOf, type RawPath } from '../../base/raw-path.js';
import { type Files, isLink } from '../../platform/file-calls.js';
import type { Top } from '../browse/tops.js';
import type { ReadListingChunk } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import type { Snapshot } from '../format/snapshot.js';
import { collisionGuard, type Relocation, relocator, strippedPathOf } from './relocate.js';

/** What becomes of one entry. A path is below the layout's top. */
export type Placing =
  | { to: RawPath; isOnlyParent?: boolean }
  | { failure: string; at: RawPath }
  /** Nothing is written for it, but for a folder with `enter`, what is in it may be. */
  | { skip: true; enter?: boolean };

/** Where a restore puts the entries of one snapshot. */
export interface Layout {
  /** A real path. */
  top: RawPath;
  /** The restore makes the top. */
  isNew: boolean;
  /** Called once for each entry, in the order of the walk. */
  place(path: RawPath, entry: Entry, isOnlyParent: boolean): Placing | Promise<Placing>;
  /** The whole path of a folder that is to have what the snapshot has in it, and no more. Undefined for any other. */
  mirrorOf(path: RawPath): RawPath | undefined;
  /** Whether a whole path, which the snapshot lacks, has been put there on purpose. */
  isSpokenFor(path: RawPath, entry: Entry): boolean;
  /** A folder on each file system that has been written to. */
  disks: () => RawPath[];
  isPlainParent?: (path: RawPath) => boolean;
  /** A link that stands for a folder is replaced only if all of that folder is restored. */
  keepsLinksOnTheWay?: boolean;
}

export interface BelowFolder extends Relocation {
  to: string;
  dryRun: boolean;
  /** Those of the snapshot. */
  tops: Top[];
  watchedFolder: RawPath;
}

const IS_LIVE_LINK = 'a copy would replace the link by which it is backed up; to restore through links, use --in-place';

async function prepareTop(to: string, dryRun: boolean, files: Files): Promise<{ top: RawPath; isNew: boolean }> {
  try {
    const isNew = !(await files.lstat(rawOf(to)));
    if (!dryRun) await files.makeFolders(rawOf(to));
    return { top: await files.resolve(rawOf(to)), isNew };
  } catch (cause) {
    throw new DibsError(`Cannot restore into ${to}: ${reasonOf(cause)}.`, { cause });
  }
}

/** The paths, with their folders resolved, of the links through which this machine reaches what it backs up. */
function liveLinkTest(
  { tops, watchedFolder }: BelowFolder,
  files: Files,
): (path: RawPath, at: RawPath) => Promise<boolean> {
  const askedOf = new Map(tops.map(({ path, asked }) => [path, asked]));
  const isSameName = async (a: RawPath, b: RawPath): Promise<boolean> => {
    const cut = b.lastIndexOf('/');
    return a === joinRaw(await files.resolve(b.slice(0, cut) || '/'), b.slice(cut + 1));
  };
  return async (path, at) => {
    if (!isLink(await files.lstat(at))) return false;
    const inWatched = joinRaw(watchedFolder, at.slice(at.lastIndexOf('/') + 1));
    return (await isSameName(at, askedOf.get(path) ?? `/${path}`)) || isSameName(at, inWatched);
  };
}

/** The layout of `restore --to`. */
export async function layoutBelow(
  snapshot: Snapshot,
  options: BelowFolder,
  files: Files,
  read: ReadListingChunk,
): Promise<Layout> {
  const relocate = relocator(options);
  const { top, isNew } = await prepareTop(options.to, options.dryRun, files);
  const { isTaken, topNames } = await collisionGuard(options, snapshot.root, read);
  const isLiveLink = liveLinkTest(options, files);
  const topPaths = new Set(options.tops.map(({ path }) => path));
  const prefix = strippedPathOf(options.stripPrefix);
  const keepsNames = options.regexWhere === undefined && !options.addSuffix;
  return {
    top,
    isNew,
    place(path, entry) {
      const to = relocate(path, entry.type);
      if (to === undefined) return { failure: 'its new path would lead out of the target', at: path };
      if (entry.type !== 'folder' && isTaken(to)) return { failure: 'another file has its name', at: to };
      if (isNew || to === '' || !(topPaths.has(path) || entry.extras.implied)) return { to };
      const orPlain = (isLive: boolean): Placing => (isLive ? { failure: IS_LIVE_LINK, at: to } : { to });
      return isLiveLink(path, joinRaw(top, to)).then(orPlain, () => ({ to }));
    },
    mirrorOf(path) {
      const isCutOff = path !== prefix && isWithin(prefix, path);
      return keepsNames && !isCutOff ? joinRaw(top, relocate(path, 'folder')!).replace(/(?<=.)\/$/, '') : undefined;
    },
    // What lies outside a stripped prefix keeps its path, and so lands beside what lay inside it.
    isSpokenFor: (path, { name }) => topNames.has(name) && path === joinRaw(top, name),
    disks: () => [top],
  };
}
