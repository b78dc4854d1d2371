import { toHex } from '../../base/bytes.js';
import { DibsError } from '../../base/errors.js';
import type { PutOptions } from '../../base/pack-store.js';
import { textOf } from '../../base/raw-path.js';
import { withController } from '../../base/waiting.js';
import { packKey } from '../format/catalog-records.js';
import { sameContent } from '../format/content.js';
import { PATHS_JOB, type Snapshot, sourceSetOf, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import type { Repository } from '../repository/repository.js';
import type { Hints } from './hints.js';
import { massChange } from './mass-change.js';
import { type ScanOptions, scanSources, type Sources } from './sources.js';
import { scanStream, type StreamSource } from './stream-source.js';
import type { Problem, Tree } from './tree-builder.js';

const LISTED_PROBLEMS = 1000;

/** None of the sources of a first backup can be read. */
export class NothingToRead extends DibsError {}

export interface BackupOptions
  extends
    Pick<ScanOptions, 'selection' | 'ownFolders' | 'onWatchable' | 'onRead' | 'onProgress'>,
    Pick<PutOptions, 'signal' | 'waitForRoom' | 'onShard'> {
  /** What the watcher has seen change since the snapshot with the id `since`. */
  changes?: { since: string; hints: Hints };
  full?: boolean;
  allowEmpty?: boolean;
  /** Read and count, and store nothing. */
  dryRun?: boolean;
  /** Make no first snapshot of nothing. */
  skipIfEmpty?: boolean;
  /** Paths that were asked for and that the scan cannot get to, such as one behind a link. They are reported. */
  unreached?: Problem[];
  /** zstd's level. */
  compression?: number;
}

export interface BackupResult {
  /** The new snapshot, or the previous one if nothing changed. */
  snapshot?: Snapshot;
  unchanged: boolean;
  files: number;
  bytes: number;
  readFiles: number;
  readBytes: number;
  /** The bytes of file data that were not stored before. */
  newBytes: number;
  /** The size of the new packs, before coding. */
  packedBytes: number;
  excluded: number;
  problemCount: number;
  problems: Problem[];
  /** Why the previous snapshot was pinned, if it was. */
  pinned?: { snapshot: string; reason: string };
}

function setOf(sources: Sources | StreamSource): Pick<Snapshot, 'job' | 'sources' | 'paths'> {
  if ('watched' in sources) return { job: WATCHED, sources: [] };
  const [job, paths] = 'paths' in sources ? [PATHS_JOB, sources.paths] : [STDIN_JOB, [sources.segments.join('/')]];
  const bytes = paths.map((path) => Buffer.from(path, 'latin1'));
  return 'paths' in sources && sources.job ? { job: sources.job, sources: [], paths: bytes } : { job, sources: bytes };
}

/** Makes a snapshot of the sources, unless nothing has changed. One backup runs at a time. */
export function backUp(
  repository: Repository,
  sources: Sources | StreamSource,
  options: BackupOptions,
): Promise<BackupResult> {
  return repository.keepingPacks(() =>
    withController([options.signal], async (controller) => {
      const put = { signal: controller.signal, waitForRoom: options.waitForRoom, onShard: options.onShard };
      const sink = new PackingSink(repository, options.dryRun ? undefined : put, options.compression);
      try {
        return await run(repository, sources, { ...options, signal: controller.signal }, sink, put);
      } finally {
        controller.abort();
        await sink.abandon();
      }
    }),
  );
}

async function run(
  repository: Repository,
  sources: Sources | StreamSource,
  options: BackupOptions,
  sink: PackingSink,
  put: PutOptions,
): Promise<BackupResult> {
  const { catalog, store, env, keys } = repository;
  const set = setOf(sources);
  const previous = catalog.snapshots.findLast((each) => sourceSetOf(each) === sourceSetOf(set));
  const time = env.clock.now();
  const read = repository.listingReader(options.signal);
  // If a pack is lost, an unchanged file may have lost chunks. The scan then checks each, and reads such files again.
  const checkChunks = catalog.needed().some((pack) => !store.isUsable(pack));
  // Lost packs of an interrupted backup are forgotten, or the commit below would add them to the catalog.
  for (const pack of options.dryRun ? [] : catalog.uncatalogued()) {
    if (!store.isUsable(pack)) await catalog.dropRecord(packKey(pack));
  }

  const { full = false, allowEmpty = false } = options;
  const problems: Problem[] = [];
  let problemCount = 0;
  const onProblem = (problem: Problem): void => {
    problemCount++;
    if (problemCount <= LISTED_PROBLEMS) problems.push(problem);
  };
  let counts = { excluded: 0, readFiles: 1, toReadBytes: 0 };
  let tree: Tree;
  if ('stream' in sources) {
    const onBytes = (readBytes: number): void => options.onProgress?.({ ...counts, scanned: 1, readBytes });
    tree = await scanStream(repository, sources, sink, { allowEmpty, onBytes });
    counts.toReadBytes = tree.bytes;
  } else {
    const hints = full || checkChunks || options.changes?.since !== previous?.id ? undefined : options.changes?.hints;
    const scan = {
      ...options,
      workers: env.workers,
      keys,
      sink,
      read,
      full,
      checkChunks,
      allowEmpty,
      hints,
      onProblem,
    };
    const scanned = await scanSources(sources, { ...scan, previous: previous?.root });
    tree = scanned;
    counts = scanned;
  }
  options.unreached?.forEach(onProblem);
  const { root, files, bytes } = tree;
  if (files === 0 && problems[0] && !previous && !options.skipIfEmpty) {
    throw new NothingToRead(`Cannot back up ${textOf(problems[0].path)}: ${problems[0].reason}.`);
  }

  const unchanged = previous ? sameContent(previous.root, root) : files === 0 && !!options.skipIfEmpty;
  if (previous || !unchanged) await sink.finish();
  const result: BackupResult = {
    snapshot: unchanged ? previous : undefined,
    unchanged,
    files,
    bytes,
    readFiles: counts.readFiles,
    readBytes: counts.toReadBytes,
    newBytes: sink.newBytes,
    packedBytes: sink.packedBytes,
    excluded: counts.excluded,
    problemCount,
    problems,
  };
  if (options.dryRun || (unchanged && !previous)) return result;

  const snapshot = {
    id: toHex(env.random.bytes(16)),
    time,
    ...set,
    root,
    files,
    bytes,
    problems: tree.problems,
    selection: options.selection,
  };
  const earlier = catalog.snapshots.filter((each) => sourceSetOf(each) === sourceSetOf(set));
  const reason =
    previous && !unchanged ? await massChange(previous, snapshot, sink.newBytes, read, earlier) : undefined;
  const previousExists = (): boolean => catalog.snapshots.some(({ id }) => id === previous?.id);
  await commit(
    repository,
    () => {
      if (!sink.reusedPacksStillExist)
        throw new DibsError('Packs that this backup counted on were dropped meanwhile. Run it again.');
      // If the previous snapshot was removed meanwhile, a new one is made even though nothing has changed.
      result.unchanged &&= previousExists();
      if (reason && previousExists() && !store.head.pins[previous!.id])
        result.pinned = { snapshot: previous!.id, reason };
      const pins = result.pinned && { [result.pinned.snapshot]: result.pinned.reason };
      return { snapshot: result.unchanged ? undefined : snapshot, addPacks: true, pins };
    },
    put,
  );
  return result.unchanged ? result : { ...result, snapshot: catalog.snapshots.find(({ id }) => id === snapshot.id) };
}
