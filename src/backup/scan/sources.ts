import { asBuffer } from '../../base/bytes.js';
import { groupBy } from '../../base/collections.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import { joinRaw, type RawPath, segmentsOf, textOf } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import type { DerivedKeys } from '../../crypto/hashes.js';
import { filesOf } from '../../platform/file-calls.js';
import {
  type AddListingChunk,
  type Content,
  NO_CONTENT,
  type ReadListingChunk,
  unlessLost,
} from '../format/content.js';
import { Entry } from '../format/entry.js';
import { ListingCursor } from '../format/listing.js';
import { WATCHED } from '../format/snapshot.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import { faultOfTop } from './absent-disks.js';
import { LEADS_NOWHERE, type OwnFolders, type Surroundings } from './entry-on-disk.js';
import { FileReader } from './file-reader.js';
import type { FileStarts } from './file-starts.js';
import type { Hints } from './hints.js';
import type { WalkEntry } from './scan-ahead.js';
import { ScanNotes } from './scan-notes.js';
import { scanNames } from './scan-tasks.js';
import { type Selection, SelectionRules } from './selection.js';
import type { JobStream } from './stream-source.js';
import { type Problem, type Tree, TreeBuilder } from './tree-builder.js';
import { Walk, type WalkOptions } from './walk.js';

/** The watched folder, or absolute paths, which may be those of a named job. Only a job has streams. */
export type Sources = { watched: RawPath } | { paths: RawPath[]; job?: string; streams?: JobStream[] };

/** `resumedBytes` is what an earlier run had read of large files. It is in neither `toReadBytes` nor `readBytes`. */
export type ScanCounts = Walk['counts'] & { readBytes: number; resumedBytes?: number };

export interface ReadSoFar extends ReturnType<TreeBuilder['soFar']> {
  inHand: ReturnType<FileReader['inHand']>;
}

export interface ScanOptions extends Pick<
  WalkOptions,
  | 'full'
  | 'fullThrough'
  | 'admits'
  | 'onlyHinted'
  | 'checkChunks'
  | 'isFresh'
  | 'allowEmpty'
  | 'isNewMachine'
  | 'showIgnoreFilesSinceMs'
  | 'onRead'
  | 'signal'
> {
  workers: Workers;
  keys: DerivedKeys;
  sink: ChunkSink;
  read: ReadListingChunk;
  selection: Selection;
  /** dibs's own folders, which are never backed up. */
  ownFolders: OwnFolders;
  previous?: Content;
  /** From the root of the file system. */
  hints?: Hints;
  notes?: ScanNotes;
  starts?: FileStarts;
  /** Only count what would be read. The tree that it returns is empty. */
  countsOnly?: boolean;
  /** Is given, at the start, the means to take what has been read so far. That still works after the scan has failed. */
  onStarted?: (soFar: (add: AddListingChunk) => ReadSoFar) => void;
  /** Every path has been looked at, so `toReadBytes` will not grow. */
  onWalked?: (counts: ScanCounts) => void;
  /** Told of folders, and of files behind a followed link, before they are read: the moment to start watching them. */
  onWatchable?: (paths: RawPath[]) => Promise<void>;
  /** Told of each folder that is listed. */
  onOpened?: (path: RawPath, folder: Entry) => void;
  onVanished?: (path: RawPath) => void;
  onProblem: (problem: Problem) => void;
  onProgress?: (counts: ScanCounts) => void;
}

const NO_OWN_FOLDERS: OwnFolders = { ids: [] };
export const NEVER_STORED = "it is a socket, or dibs's own state";

function renamed(entry: Entry, name: RawPath, implied = false): Entry {
  const { type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode, size, extras } = entry;
  const times = implied ? { mtimeNs: 0n, ctimeNs: 0n, inode: 0n } : { mtimeNs, ctimeNs, inode };
  return Entry.of({ name, type, mode, uid, gid, user, group, size, ...times }, implied ? { implied } : extras);
}

/** The entry of one path, following a link, or the reason why there is none. */
export async function examine(
  path: RawPath,
  workers: Workers,
  follows: Surroundings['follows'],
  own = NO_OWN_FOLDERS,
): Promise<Entry | string> {
  const cut = path.lastIndexOf('/');
  const query = { folder: path.slice(0, cut + 1), names: [path.slice(cut + 1) || '.'], follows, own };
  const { entries, failures } = await workers.run(scanNames, query);
  const found = Entry.split(asBuffer(entries))[0] ?? failures[0]?.reason;
  return (
    found ??
    filesOf(workers)
      .stat(path)
      .then((stats) => (stats ? NEVER_STORED : NOT_THERE), reasonOf)
  );
}

const NOT_THERE = 'no such file or folder';

/**
 * Throws if one of the folders has gone or been replaced. When a disk is unplugged during a scan, its files vanish one
 * by one, and the snapshot would record them as deleted. A disk that gives errors has had its files reported.
 */
async function checkStillMounted(diskRoots: Map<RawPath, Entry>, workers: Workers): Promise<void> {
  for (const [path, before] of diskRoots) {
    const now = await examine(path, workers, 'above source');
    const isGone =
      typeof now === 'string'
        ? now === NOT_THERE || now.startsWith(LEADS_NOWHERE)
        : now.inode !== before.inode || now.extras.mount !== before.extras.mount;
    if (!isGone) continue;
    throw new DibsError(
      `${textOf(path)} went away while it was being read, so no snapshot was made. Run the backup again.`,
    );
  }
}

/** Scans the sources into one tree, whose chunks go to the sink. */
export async function scanSources(sources: Sources, options: ScanOptions): Promise<Tree & Walk['counts']> {
  const { workers, sink, read, selection, ownFolders, notes = new ScanNotes(selection) } = options;
  let readBytes = 0;
  let resumedBytes = 0;
  const counts = (): ScanCounts => ({ ...walk.counts, readBytes, resumedBytes });
  const reader = new FileReader({
    ...options,
    onBytes(bytes) {
      readBytes += bytes;
      options.onProgress?.(counts());
    },
    onResumed(bytes) {
      resumedBytes += bytes;
      walk.counts.toReadBytes -= bytes;
    },
  });
  const onVanished = (path: RawPath): void => options.onVanished?.(path);
  const treeBuilder = new TreeBuilder(
    reader,
    sink,
    { notes, onProblem: options.onProblem, onVanished },
    options.onlyHinted,
  );
  const builder: WalkOptions['builder'] = options.countsOnly ? { push: () => undefined } : treeBuilder;
  options.onStarted?.((add) => ({ ...treeBuilder.soFar(add), inHand: reader.inHand(add) }));
  /** The folders that may be whole disks. */
  const diskRoots = new Map<RawPath, Entry>();
  const beforeReading = (found: WalkEntry[]): Promise<void> | undefined => {
    for (const { path, entry, role } of found.filter((each) => each.entry.type === 'folder')) {
      if (role ?? entry.extras.followed ?? entry.extras.mount) diskRoots.set(path, entry);
      options.onOpened?.(path, entry);
    }
    options.onProgress?.(counts());
    return options.onWatchable?.(found.map(({ path }) => path));
  };
  const walk: Walk = new Walk({ ...options, builder, own: ownFolders, notes, beforeReading });

  const topAt = (path: RawPath, entry: Entry, previous: Entry | undefined, role: WalkEntry['role']): WalkEntry => {
    const hints = options.hints?.below(segmentsOf(path));
    const rules = SelectionRules.forSource(selection, path);
    return { path, entry, previous, rules, hints: hints?.everything ? undefined : hints, role };
  };
  const visitSource = async (
    path: RawPath,
    name: RawPath,
    previous: Entry | undefined,
    role: 'watched' | 'source',
  ): Promise<void> => {
    const found = await examine(path, workers, 'source', ownFolders);
    if (typeof found === 'string') return walk.visit([{ path, reason: found, previous }]);
    const top = topAt(path, renamed(found, name), previous, role);
    const reason = faultOfTop(top, options);
    await walk.visit([reason ? { path, reason, previous } : top]);
  };
  /** Builds the folders that lie above the sources. Each holds only the names that lead to a source. */
  const visitImplied = async (folder: RawPath, paths: RawPath[][], previous: Content): Promise<void> => {
    const before = new ListingCursor(previous, read);
    for (const [name, below] of [...groupBy(paths, (segments) => segments[0]!)].sort(([a], [b]) => (a < b ? -1 : 1))) {
      const path = joinRaw(folder, name);
      const old = await Promise.resolve(before.seek(name)).catch(unlessLost);
      if (below[0]!.length === 1) {
        await visitSource(path, name, old, 'source');
        continue;
      }
      const found = await examine(path, workers, 'above source');
      if (typeof found === 'string' || found.type !== 'folder') {
        const reason = typeof found === 'string' ? found : 'not a folder';
        await walk.visit([{ path: joinRaw(folder, below[0]!.join('/')), reason, previous: old }]);
        continue;
      }
      const implied = renamed(found, name, true);
      await builder.push({ step: 'enter', folder: implied });
      await visitImplied(
        path,
        below.map((segments) => segments.slice(1)),
        old?.type === 'folder' ? old.content : NO_CONTENT,
      );
      await builder.push({ step: 'leave', path, folder: implied });
    }
  };

  try {
    const previous = options.previous ?? NO_CONTENT;
    if ('watched' in sources) {
      const old = await Promise.resolve(new ListingCursor(previous, read).seek(WATCHED)).catch(unlessLost);
      await visitSource(sources.watched, WATCHED, old, 'watched');
    } else if (sources.paths[0] === '/') {
      const top = await examine('/', workers, 'above source');
      if (typeof top === 'string') throw new DibsError(`Cannot read /: ${top}.`);
      await walk.visitTop(topAt('/', top, top.with(previous), 'source'));
    } else {
      await visitImplied('/', sources.paths.map(segmentsOf), previous);
    }
    options.onWalked?.(counts());
    const tree = await treeBuilder.finish();
    await checkStillMounted(diskRoots, workers);
    return { ...tree, ...walk.counts };
  } finally {
    await walk.stop();
    await reader.settled();
  }
}
