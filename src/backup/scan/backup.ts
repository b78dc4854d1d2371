import { homedir } from 'node:os';
import { toHex } from '../../base/bytes.js';
import { DibsError } from '../../base/errors.js';
import type { PutOptions } from '../../base/pack-store.js';
import { isWithin, rawOf, rawOfEscaped, type RawPath, textOf } from '../../base/raw-path.js';
import { withController } from '../../base/waiting.js';
import { packKey } from '../format/catalog-records.js';
import { type Content, type ReadListingChunk, sameContent, unlessLost } from '../format/content.js';
import { lookUp } from '../browse/tree.js';
import { PATHS_JOB, type Snapshot, sourceSetOf, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import type { Repository } from '../repository/repository.js';
import { NOT_READ } from './absent-disks.js';
import { Problems, scanUntilStill } from './catch-up.js';
import type { Hints } from './hints.js';
import { massChange } from './mass-change.js';
import { type Notice, ScanNotes } from './scan-notes.js';
import { NEVER_STORED, type ScanOptions, type Sources } from './sources.js';
import { scanStream, type StreamSource, withJobStreams } from './stream-source.js';
import { ALL_EXCLUDED, type Problem, type Tree } from './tree-builder.js';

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
  /** The snapshots up to this number were made before a recovery. */
  recoveredSeq?: number;
  /** Whether the user has said that a path in the snapshot is to go, so that its going is no cause for alarm. */
  isDropped?: (path: RawPath) => boolean;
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
  /** Those of the problems that are a job's streams. */
  failedStreams: number;
  notices: Notice[];
  /** It did not rely on hints, so its notices are all that there are. */
  isWholeScan: boolean;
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

/** What reading the sources has given. */
interface Reading extends Tree {
  excluded: number;
  readFiles: number;
  toReadBytes: number;
  failedStreams?: number;
  problemList: Problems;
  notices: Notice[];
  isWholeScan: boolean;
}

/** Reports each path that was named within a source, and that is not in the tree with its data. */
async function checkNamed(named: string[], root: Content, read: ReadListingChunk, problems: Problems): Promise<void> {
  for (const path of named.map((text) => (/\\x/.test(text) ? [rawOf(text), rawOfEscaped(text)] : [rawOf(text)]))) {
    const [entry] = (await Promise.all(path.map((each) => lookUp(root, each, read).catch(unlessLost)))).filter(Boolean);
    const isReported = problems.listed.some((problem) => isWithin(path[0]!, problem.path));
    if (isReported || entry?.type === 'file' || entry?.type === 'folder') continue;
    problems.add({ path: path[0]!, reason: entry ? NOT_READ : NEVER_STORED, outcome: 'skipped' });
  }
}

async function readSources(
  repository: Repository,
  sources: Sources | StreamSource,
  previous: Snapshot | undefined,
  options: BackupOptions,
  sink: PackingSink,
): Promise<Reading> {
  const { catalog, store, env, keys } = repository;
  const { full = false, allowEmpty = false, dryRun, signal, selection } = options;
  const onBytes = (readBytes: number): void =>
    options.onProgress?.({ excluded: 0, readFiles: 1, toReadBytes: 0, scanned: 1, readBytes });
  if ('stream' in sources) {
    const tree = await scanStream(repository, sources, sink, { allowEmpty, onBytes });
    const counts = { excluded: 0, readFiles: 1, toReadBytes: tree.bytes };
    return { ...tree, ...counts, problemList: new Problems(), notices: [], isWholeScan: true };
  }
  const read = repository.listingReader(signal);
  // If a pack is lost, an unchanged file may have lost chunks. The scan then checks each, and reads such files again.
  const checkChunks = catalog.needed().some((pack) => !store.isUsable(pack));
  const hints = full || checkChunks || options.changes?.since !== previous?.id ? undefined : options.changes?.hints;
  const notes = new ScanNotes(selection);
  const isNewMachine = (previous?.seq ?? Infinity) <= (options.recoveredSeq ?? 0);
  const scanOptions = {
    workers: env.workers,
    keys,
    sink,
    read,
    full,
    checkChunks,
    allowEmpty,
    isNewMachine,
    hints,
    notes,
  };
  const makeReadable = dryRun ? undefined : () => sink.cacheListings();
  const scan = await scanUntilStill(sources, { ...options, ...scanOptions, previous: previous?.root }, makeReadable);
  options.unreached?.forEach(scan.problemList.add);
  const reading = { ...scan, notices: notes.notices, isWholeScan: !hints };
  const { named = [] } = selection;
  const streams = ('streams' in sources && sources.streams) || [];
  if (!makeReadable || named.length + streams.length === 0) return reading;
  await makeReadable();
  await checkNamed(named, scan.root, read, scan.problemList);
  if (streams.length === 0) return reading;
  const streamOptions = {
    allowEmpty,
    onBytes,
    previous: previous?.root,
    read,
    signal,
    onProblem: scan.problemList.add,
  };
  const { streamBytes, ...tree } = await withJobStreams(repository, scan, streams, sink, streamOptions);
  const readFiles = scan.readFiles + streams.length - tree.failedStreams;
  return { ...reading, ...tree, readFiles, toReadBytes: scan.toReadBytes + streamBytes };
}

async function run(
  repository: Repository,
  sources: Sources | StreamSource,
  options: BackupOptions,
  sink: PackingSink,
  put: PutOptions,
): Promise<BackupResult> {
  const { catalog, store, env } = repository;
  const set = setOf(sources);
  const previous = catalog.snapshots.findLast((each) => sourceSetOf(each) === sourceSetOf(set));
  const time = env.clock.now();
  const read = repository.listingReader(options.signal);
  // Lost packs of an interrupted backup are forgotten, or the commit below would add them to the catalog.
  for (const pack of options.dryRun ? [] : catalog.uncatalogued()) {
    if (!store.isUsable(pack)) await catalog.dropRecord(packKey(pack));
  }

  const reading = await readSources(repository, sources, previous, options, sink);
  const { root, files, bytes, notices, isWholeScan, failedStreams = 0 } = reading;
  const { listed: problems, count: problemCount } = reading.problemList;
  if (files === 0 && problems[0] && problems[0].reason !== ALL_EXCLUDED && !previous && !options.skipIfEmpty) {
    throw new NothingToRead(`Cannot back up ${textOf(problems[0].path)}: ${problems[0].reason}.`);
  }

  const unchanged = previous ? sameContent(previous.root, root) : files === 0 && !!options.skipIfEmpty;
  if (previous || !unchanged) await sink.finish();
  const result: BackupResult = {
    snapshot: unchanged ? previous : undefined,
    unchanged,
    files,
    bytes,
    readFiles: reading.readFiles,
    readBytes: reading.toReadBytes,
    newBytes: sink.newBytes,
    packedBytes: sink.packedBytes,
    excluded: reading.excluded,
    problemCount,
    problems,
    failedStreams,
    notices,
    isWholeScan,
  };
  if (options.dryRun || (unchanged && !previous)) return result;

  const snapshot = {
    id: toHex(env.random.bytes(16)),
    time,
    ...set,
    root,
    files,
    bytes,
    problems: reading.problems,
    selection: options.selection,
    home: Buffer.from(homedir()),
  };
  const earlier = catalog.snapshots.filter((each) => sourceSetOf(each) === sourceSetOf(set));
  const reason =
    previous && !unchanged
      ? await massChange(previous, snapshot, sink.newBytes, read, earlier, {
          isStream: 'stream' in sources,
          isDropped: options.isDropped,
        })
      : undefined;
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
