import { SECOND, sleep } from '../../base/clock.js';
import type { TaskGroup } from '../../base/concurrency.js';
import { isWithin, rawOf, rawOfEscaped } from '../../base/raw-path.js';
import { withController } from '../../base/waiting.js';
import { lookUp } from '../browse/tree.js';
import { type Content, type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Snapshot } from '../format/snapshot.js';
import type { PackingSink } from '../repository/chunk-sink.js';
import type { Repository } from '../repository/repository.js';
import { NOT_READ } from './absent-disks.js';
import type { BackupOptions } from './backup-types.js';
import { Problems, scanUntilStill } from './catch-up.js';
import type { Checkpoints } from './checkpoints.js';
import type { Gauge } from './gauge.js';
import { type Notice, ScanNotes } from './scan-notes.js';
import { NEVER_STORED, type ScanCounts, type ScanOptions, scanSources, type Sources } from './sources.js';
import { scanStream, type StreamSource, withJobStreams } from './stream-source.js';
import type { Tree } from './tree-builder.js';

/** A scan that has been reading for this long, and has not seen every file, gets a second walk that only counts. */
const SURVEY_AFTER_MS = 2 * SECOND;

/** What reading the sources has given. */
export interface Reading extends Tree {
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

export interface ReadingParts {
  repository: Repository;
  previous: Snapshot | undefined;
  options: BackupOptions;
  sink: PackingSink;
  /** None for a dry run or a stream. */
  checkpoints?: Checkpoints;
  /** For work beside the scan, whose failure does not matter. */
  tasks: TaskGroup;
}

/** What the scan of a backup has in common with the walks beside it. */
export function commonScanOptions({
  repository,
  previous,
  options,
  checkpoints,
}: ReadingParts): Omit<ScanOptions, 'sink' | 'onProblem'> {
  const { signal, selection, ownFolders, onWatchable, full = false, allowEmpty = false } = options;
  const before = previous ?? checkpoints?.earlier?.checkpoint;
  return {
    ...{ signal, selection, ownFolders, onWatchable, full, allowEmpty },
    workers: repository.env.workers,
    keys: repository.keys,
    read: repository.listingReader(signal),
    previous: checkpoints?.root ?? previous?.root,
    fullThrough: checkpoints?.fullThrough,
    checkChunks: false,
    isNewMachine: (before?.seq ?? Infinity) <= (options.recoveredSeq ?? 0),
  };
}

/**
 * The scan runs only a few thousand files ahead of the reading, so on a slow line it would know the total only at the
 * end, and would take days to start watching the last folders. This walk does both at once.
 */
async function survey(
  { env }: Repository,
  sources: Sources,
  scan: ScanOptions,
  gauge: Gauge,
  hasRead: () => boolean,
): Promise<void> {
  do await sleep(env.clock, SURVEY_AFTER_MS, scan.signal);
  while (!hasRead());
  const onProgress = ({ toReadBytes }: ScanCounts): void => gauge.noteSurvey(toReadBytes);
  gauge.noteSurvey((await scanSources(sources, { ...scan, countsOnly: true, onProgress })).toReadBytes);
  gauge.noteCounted();
}

function scanFiles(sources: Sources, parts: ReadingParts): Promise<Reading> {
  const { repository, previous, options, sink, checkpoints, tasks } = parts;
  const gauge = options.sending?.gauge;
  // If a pack is lost, an unchanged file may have lost chunks. The scan then checks each, and reads such files again.
  const checkChunks = repository.store.hasLostPacks;
  const distrustsHints =
    options.full || checkChunks || !!checkpoints?.earlier || options.changes?.since !== previous?.id;
  const hints = distrustsHints ? undefined : options.changes?.hints;
  const common = { ...commonScanOptions(parts), sink, hints };
  const notes = new ScanNotes(options.selection);
  return withController([options.signal], async (surveying) => {
    let hasRead = false;
    if (gauge)
      tasks.add(
        survey(
          repository,
          sources,
          { ...common, signal: surveying.signal, onProblem: () => undefined },
          gauge,
          () => hasRead,
        ),
      );
    const onProgress = (counts: ScanCounts): void => {
      hasRead ||= counts.readBytes > 0;
      gauge?.noteScan(counts);
      options.onProgress?.(counts);
    };
    const onWalked = (counts: ScanCounts): void => {
      surveying.abort();
      onProgress(counts);
      gauge?.noteSurvey(0);
      gauge?.noteCounted();
    };
    const listeners = { notes, onRead: options.onRead, onProgress, onWalked, onStarted: checkpoints?.onRound };
    const makeReadable = options.sending && (() => sink.cacheListings());
    const scan = await scanUntilStill(
      sources,
      { ...common, ...listeners, checkChunks, starts: checkpoints?.starts },
      makeReadable,
    );
    options.unreached?.forEach(scan.problemList.add);
    return { ...scan, notices: notes.notices, isWholeScan: !hints };
  });
}

/** Reads the files and streams of a backup into one tree, whose chunks go to the sink. */
export async function readSources(sources: Sources | StreamSource, parts: ReadingParts): Promise<Reading> {
  const { repository, previous, options, sink } = parts;
  const { allowEmpty = false, sending, signal, selection } = options;
  let readBytes = 0;
  const onBytes = (bytes: number): void => {
    signal.throwIfAborted();
    readBytes += bytes;
    sending?.gauge.noteStream(readBytes);
    options.onProgress?.({ excluded: 0, readFiles: 1, toReadBytes: 0, scanned: 1, readBytes });
  };
  if ('stream' in sources) {
    const tree = await scanStream(repository, sources, sink, { allowEmpty, onBytes });
    const counts = { excluded: 0, readFiles: 1, toReadBytes: tree.bytes };
    return { ...tree, ...counts, problemList: new Problems(), notices: [], isWholeScan: true };
  }
  const scan = await scanFiles(sources, parts);
  const { named = [] } = selection;
  const streams = ('streams' in sources && sources.streams) || [];
  if (!sending || named.length + streams.length === 0) return scan;
  const read = repository.listingReader(signal);
  await sink.cacheListings();
  await checkNamed(named, scan.root, read, scan.problemList);
  if (streams.length === 0) return scan;
  readBytes = scan.toReadBytes;
  onBytes(0);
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
  return { ...scan, ...tree, readFiles, toReadBytes: scan.toReadBytes + streamBytes };
}
