import { findInEach } from '../../backup/browse/typed-path.js';
import type { Entry } from '../../backup/format/entry.js';
import { newestOfEachSet, type Snapshot } from '../../backup/format/snapshot.js';
import { DibsError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Call } from '../../operations/call.js';
import { type BrowsingNode, pathFinderOf, snapshotsOf } from '../../operations/work/choose-snapshots.js';

/** A file or folder as the user names it. It is never a pattern. */
interface FileName {
  file: string;
  cwd?: string;
}

interface Located {
  path: RawPath;
  /** Oldest first. */
  places: { snapshot: Snapshot; entry: Entry }[];
}

/** Finds a name in the newest snapshot of each source set. */
export async function locateStored(node: BrowsingNode, name: FileName, call: Call): Promise<Located> {
  const newest = newestOfEachSet(await snapshotsOf(node, call));
  const finder = pathFinderOf(node, name.cwd, call.signal);
  const found = [
    ...(await findInEach(name.file.trim() === '' ? [] : newest, (snapshot) => finder.find(name.file, snapshot))),
  ];
  const path = found.at(-1)?.[1].path;
  const places = found.flatMap(([snapshot, each]) =>
    each.entry && each.path === path ? { snapshot, entry: each.entry } : [],
  );
  if (path && places.length > 0) return { path, places };
  throw new DibsError(
    `"${name.file}" is not stored.\nSee what is with "dibs show_database --only files", and earlier versions with "dibs find".`,
  );
}
