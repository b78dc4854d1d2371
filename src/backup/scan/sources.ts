import { statSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { asBuffer } from '../../base/bytes.js';
import { groupBy } from '../../base/collections.js';
import { DibsError, UsageError } from '../../base/errors.js';
import { fsPath, joinRaw, type RawPath, segmentsOf, textOf } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import type { DerivedKeys } from '../../crypto/hashes.js';
import { atPath } from '../../platform/long-path.js';
import { type Content, NO_CONTENT, type ReadListingChunk, unlessLost } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { ListingCursor } from '../format/listing.js';
import { WATCHED } from '../format/snapshot.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import { FileReader } from './file-reader.js';
import type { Hints } from './hints.js';
import { scanNames, type SkippedFolderIds } from './scan-tasks.js';
import { type Selection, SelectionRules } from './selection.js';
import { type Problem, type Tree, TreeBuilder } from './tree-builder.js';
import { Walk, type WalkOptions } from './walk.js';

/** The watched folder, or absolute paths, which may be those of a named job. */
export type Sources = { watched: RawPath } | { paths: RawPath[]; job?: string };

export interface ScanOptions extends Pick<
  WalkOptions,
  'full' | 'checkChunks' | 'allowEmpty' | 'showIgnoreFilesSinceMs' | 'onRead' | 'onWatchable' | 'signal'
> {
  workers: Workers;
  keys: DerivedKeys;
  sink: ChunkSink;
  read: ReadListingChunk;
  selection: Selection;
  /** dibs's own folders, which are never backed up. */
  ownFolders: RawPath[];
  previous?: Content;
  hints?: Hints;
  onProblem: (problem: Problem) => void;
  onProgress?: (counts: Walk['counts'] & { readBytes: number }) => void;
}

const realRaw = (path: RawPath): Promise<RawPath | undefined> =>
  realpath(fsPath(path), 'latin1').catch(() => undefined);

/**
 * Sorts paths, and drops those that another covers.
 * @param onUnreached Told of a covered path that is missing or lies behind a link, which is otherwise an error.
 */
export async function dropCoveredPaths(
  paths: readonly RawPath[],
  onUnreached?: (problem: Problem) => void,
): Promise<RawPath[]> {
  const kept = new Set<RawPath>();
  for (const path of [...new Set(paths)].sort()) {
    const above = segmentsOf(path).map((_, depth, all) => `/${all.slice(0, depth).join('/')}`);
    const outer = above.find((each) => kept.has(each));
    if (outer === undefined) {
      kept.add(path);
      continue;
    }
    const real = await realRaw(path);
    const realOuter = await realRaw(outer);
    if (realOuter !== undefined && real === joinRaw(realOuter, segmentsOf(path.slice(outer.length)).join('/')))
      continue;
    if (!onUnreached)
      throw new UsageError(
        `${textOf(path)} is missing, or lies behind a link in ${textOf(outer)}. Back it up on its own.`,
      );
    const reason =
      real === undefined
        ? 'no such file or folder'
        : `a link in ${textOf(outer)} is stored as a link, so name where it leads`;
    onUnreached({ path, reason, outcome: 'skipped' });
  }
  return [...kept];
}

/** For `Selection.named`: what `dropCoveredPaths` has dropped. */
export function coveredPaths(paths: readonly RawPath[], kept: readonly RawPath[]): string[] {
  const tops = new Set(kept);
  return paths.filter((path) => !tops.has(path)).map(textOf);
}

async function folderIdsOf(folders: readonly RawPath[]): Promise<SkippedFolderIds> {
  const found = await Promise.all(
    folders.map((folder) => stat(fsPath(folder), { bigint: true }).catch(() => undefined)),
  );
  return found.flatMap((stats) => (stats ? `${stats.dev}:${stats.ino}` : []));
}

function renamed(entry: Entry, name: RawPath, implied = false): Entry {
  const { type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode, size, extras } = entry;
  const times = implied ? { mtimeNs: 0n, ctimeNs: 0n, inode: 0n } : { mtimeNs, ctimeNs, inode };
  return Entry.of({ name, type, mode, uid, gid, user, group, size, ...times }, implied ? { implied } : extras);
}

/**
 * Throws if one of the folders has gone or been replaced. When a disk is unplugged during a scan, its files vanish one
 * by one, and the snapshot would record them as deleted.
 */
function checkStillMounted(diskRoots: Map<RawPath, bigint>): void {
  for (const [path, inode] of diskRoots) {
    const found = atPath(path, (at) => statSync(at, { bigint: true, throwIfNoEntry: false }));
    if (found && BigInt.asUintN(64, found.ino) === inode) continue;
    throw new DibsError(
      `${textOf(path)} went away while it was being read, so no snapshot was made. Run the backup again.`,
    );
  }
}

/** Scans the sources into one tree, whose chunks go to the sink. */
export async function scanSources(sources: Sources, options: ScanOptions): Promise<Tree & Walk['counts']> {
  const { workers, sink, signal, read, selection } = options;
  let readBytes = 0;
  const reader = new FileReader(workers, options.keys, sink, signal, (bytes) => {
    readBytes += bytes;
    options.onProgress?.({ ...walk.counts, readBytes });
  });
  const builder = new TreeBuilder(reader, sink, options.onProblem);
  const skippedFolderIds = await folderIdsOf(options.ownFolders);
  /** The folders that may be whole disks, with their inodes. */
  const diskRoots = new Map<RawPath, bigint>();
  const tops = new Set('paths' in sources ? sources.paths : [sources.watched]);
  const onWatchable: WalkOptions['onWatchable'] = (path, entry) => {
    if (entry.type === 'folder' && (tops.has(path) || entry.extras.followed || entry.extras.mount))
      diskRoots.set(path, entry.inode);
    options.onWatchable?.(path, entry);
  };
  const walk: Walk = new Walk({ ...options, builder, skippedFolderIds, onWatchable });

  /** The entry of one path, following a link, or the reason why there is none. */
  const examine = async (path: RawPath, skipped: SkippedFolderIds): Promise<Entry | string> => {
    const cut = path.lastIndexOf('/');
    const query = {
      folder: path.slice(0, cut + 1),
      names: [path.slice(cut + 1) || '.'],
      follow: true,
      skippedFolderIds: skipped,
    };
    const { entries, failures } = await workers.run(scanNames, query);
    const isThere = (await realRaw(path)) !== undefined;
    return (
      Entry.split(asBuffer(entries))[0] ??
      failures[0]?.reason ??
      (isThere ? "it is a socket, or dibs's own state" : 'no such file or folder')
    );
  };
  const visitSource = async (
    path: RawPath,
    name: RawPath,
    previous: Entry | undefined,
    role: 'watched' | 'source',
  ): Promise<void> => {
    const found = await examine(path, skippedFolderIds);
    if (typeof found === 'string') return walk.visit([{ path, reason: found, previous }]);
    const hints = options.hints?.everything ? undefined : options.hints;
    await walk.visit([
      { path, entry: renamed(found, name), previous, rules: SelectionRules.forSource(selection, path), hints, role },
    ]);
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
      const found = await examine(path, []);
      if (typeof found === 'string' || found.type !== 'folder') {
        await walk.visit([
          {
            path: joinRaw(folder, below[0]!.join('/')),
            reason: typeof found === 'string' ? found : 'not a folder',
            previous: old,
          },
        ]);
        continue;
      }
      await builder.push({ step: 'enter' });
      await visitImplied(
        path,
        below.map((segments) => segments.slice(1)),
        old?.type === 'folder' ? old.content : NO_CONTENT,
      );
      await builder.push({ step: 'leave', folder: renamed(found, name, true) });
    }
  };

  try {
    const previous = options.previous ?? NO_CONTENT;
    if ('watched' in sources) {
      const old = await Promise.resolve(new ListingCursor(previous, read).seek(WATCHED)).catch(unlessLost);
      await visitSource(sources.watched, WATCHED, old, 'watched');
    } else if (sources.paths[0] === '/') {
      const top = await examine('/', []);
      if (typeof top === 'string') throw new DibsError(`Cannot read /: ${top}.`);
      await walk.visitTop({
        path: '/',
        entry: top,
        previous: top.with(previous),
        rules: SelectionRules.forSource(selection, '/'),
        role: 'source',
      });
    } else {
      await visitImplied('/', sources.paths.map(segmentsOf), previous);
    }
    const tree = await builder.finish();
    checkStillMounted(diskRoots);
    return { ...tree, ...walk.counts };
  } finally {
    await walk.stop();
    await reader.settled();
  }
}
