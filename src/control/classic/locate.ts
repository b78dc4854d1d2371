import { meaningsOf } from '../../backup/browse/path-patterns.js';
import { lookUp } from '../../backup/browse/tree.js';
import type { Entry } from '../../backup/format/entry.js';
import { newestOfEachSet, type Snapshot } from '../../backup/format/snapshot.js';
import { DibsError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import type { NodeWith } from '../../node/parts.js';
import type { Call } from '../../operations/call.js';
import { pathContextOf, snapshotsOf } from '../../operations/work/choose-snapshots.js';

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
export async function locateStored(
  node: NodeWith<'loadCatalog' | 'paths' | 'repository' | 'settings'>,
  name: FileName,
  call: Call,
): Promise<Located> {
  const newest = newestOfEachSet(await snapshotsOf(node, call));
  const read = node.repository.listingReader(call.signal);
  for (const path of name.file.trim() === '' ? [] : meaningsOf(name.file, pathContextOf(node, name))) {
    const places: Located['places'] = [];
    for (const snapshot of newest) {
      const entry = await lookUp(snapshot.root, path, read);
      if (entry) places.push({ snapshot, entry });
    }
    if (places.length > 0) return { path, places };
  }
  throw new DibsError(
    `"${name.file}" is not stored.\nSee what is with "dibs show_database --only files", and earlier versions with "dibs find".`,
  );
}
