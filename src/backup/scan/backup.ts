import { homedir } from 'node:os';
import { KiB, toHex } from '../../base/bytes.js';
import { SECOND, sleep } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import { DibsError, FormatError, Interrupted, UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { PutOptions } from '../../base/pack-store.js';
import { rawOf, textOf } from '../../base/raw-path.js';
import { formatSize } from '../../base/units.js';
import { newController, withController } from '../../base/waiting.js';
import { recordOfSnapshot } from '../format/catalog-records.js';
import { type Content, NO_CONTENT, sameContent } from '../format/content.js';
import { PATHS_JOB, type Snapshot, type SourceSet, sourceSetOf, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import type { Repository } from '../repository/repository.js';
import { unfinishedBackupOf } from '../repository/unfinished.js';
import type { BackupOptions, BackupResult, Sending } from './backup-types.js';
import { Checkpoints, packsWereDropped } from './checkpoints.js';
import { massChange } from './mass-change.js';
import { commonScanOptions, type Reading, type ReadingParts, readSources } from './read-sources.js';
import { MeanwhileSaver } from './save-meanwhile.js';
import type { Sources } from './sources.js';
import type { StreamSource } from './stream-source.js';
import { ALL_EXCLUDED } from './tree-builder.js';

export type { BackupOptions, BackupResult } from './backup-types.js';

/** How long a backup that is stopped may still take to bring its checkpoint to the holders. */
const LAST_CHECKPOINT_MS = 6 * SECOND;
/** What a snapshot's record needs besides its paths and patterns. */
const RECORD_RESERVE_BYTES = 16 * KiB;

const ONLY_COPY = 'it has files from before the recovery that are not on this machine';

/** None of the sources of a first backup can be read. */
export class NothingToRead extends DibsError {}

export function setOf(sources: Sources | StreamSource): SourceSet {
  if ('watched' in sources) return { job: WATCHED, sources: [] };
  const [job, paths] = 'paths' in sources ? [PATHS_JOB, sources.paths] : [STDIN_JOB, [sources.segments.join('/')]];
  const bytes = paths.map((path) => Buffer.from(path, 'latin1'));
  return 'paths' in sources && sources.job ? { job: sources.job, sources: [], paths: bytes } : { job, sources: bytes };
}

/** A snapshot records its paths and patterns in one chunk. If they do not fit, that is said before anything is sent. */
function checkFitsInRecord(set: SourceSet, { selection }: BackupOptions): void {
  const mostBytes = LIMITS.chunkBytes - RECORD_RESERVE_BYTES;
  const empty = { id: '0'.repeat(32), seq: 0, time: 0, root: NO_CONTENT, files: 0, bytes: 0, problems: 0 };
  try {
    if (recordOfSnapshot({ ...empty, ...set, selection }).bytes.length <= mostBytes) return;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
  }
  throw new UsageError(
    `The paths and patterns of one backup may come to ${formatSize(mostBytes)} in all, and these have more.\n` +
      'Name the folders that the paths are in, or put the patterns into .dibsignore files.',
  );
}

/** One backup, from its first look at the disk to its snapshot. */
class Backup {
  readonly #set: SourceSet;
  readonly #parts: ReadingParts;
  readonly #time: number;
  /** Ends the storing. When the reading is stopped, that goes on for a moment, so that what was read is not lost. */
  readonly #storing = newController();
  readonly #put: PutOptions;
  #saver: MeanwhileSaver | undefined;

  constructor(
    private readonly repository: Repository,
    private readonly sources: Sources | StreamSource,
    private readonly options: BackupOptions,
  ) {
    const { catalog, env } = repository;
    const { sending, waitForRoom, onShard, selection, allowEmpty, full = false } = options;
    const set = setOf(sources);
    checkFitsInRecord(set, options);
    const previous = catalog.snapshots.findLast((each) => sourceSetOf(each) === sourceSetOf(set));
    const tasks = new TaskGroup((err) => {
      if (!(err instanceof Interrupted) && (err as Error).name !== 'AbortError' && !options.signal.aborted)
        env.log.warn({ err }, 'Work beside a backup failed');
    });
    const put = { signal: this.#storing.signal, waitForRoom, onShard };
    const sink = new PackingSink(repository, sending && { ...put, lane: sending.lanes.data }, {
      level: options.compression,
      listingLane: sending?.lanes.listings,
      onDataPack: () => void (checkpoints && tasks.add(checkpoints.noteBegun())),
    });
    const request = { selection, allowEmpty, full };
    const checkpoints: Checkpoints | undefined =
      sending && !('stream' in sources)
        ? new Checkpoints({ repository, set, previous, sink, put: { ...put, lane: sending.lanes.listings }, request })
        : undefined;
    this.#set = set;
    this.#put = { ...put, lane: sending?.lanes.listings };
    this.#time = env.clock.now();
    this.#parts = { repository, previous, options, sink, checkpoints, tasks };
    if (sending) sending.gauge.sink = sink;
  }

  run(): Promise<BackupResult> {
    const { repository, options } = this;
    const { previous, sink, tasks } = this.#parts;
    let cancelDeadline: (() => void) | undefined;
    // From the moment of a stop or a failure, nothing waits for the line any more, and the rest is bounded.
    const wrapUp = (): void => {
      options.sending?.lanes.data.hurry();
      cancelDeadline ??= repository.env.clock.after(LAST_CHECKPOINT_MS, () => this.#storing.abort(new Interrupted()));
    };
    options.signal.addEventListener('abort', wrapUp);
    return repository.holding({ snapshot: previous, packs: sink.packs }, async () => {
      try {
        return await this.#makeSnapshot();
      } catch (thrown) {
        const error: unknown = options.signal.aborted ? options.signal.reason : thrown;
        wrapUp();
        await tasks.settled();
        if (options.sending) await this.#leaveUnfinished(error, options.sending);
        throw error;
      } finally {
        options.signal.removeEventListener('abort', wrapUp);
        cancelDeadline?.();
        this.#storing.abort(new Interrupted());
        await tasks.settled();
        await sink.abandon();
      }
    });
  }

  async #makeSnapshot(): Promise<BackupResult> {
    const { repository, sources, options } = this;
    const { previous, sink, checkpoints, tasks } = this.#parts;
    const { sending } = options;
    const isNeedless = ({ files }: Reading): boolean => !previous && files === 0 && !!options.skipIfEmpty;
    if (checkpoints && sending) {
      await checkpoints.resume(options.signal, sending.gauge.noteStep);
      if (checkpoints.earlier) await checkpoints.noteBegun();
      sending.gauge.carriedBytes = checkpoints.carriedBytes;
    }

    let reading = await withController([options.signal], async ({ signal }) => {
      if (sending) this.#startCheckpoints(sending, signal);
      const read = await readSources(sources, { ...this.#parts, options: { ...options, signal } });
      const [problem] = read.problemList.listed;
      // With its source away, what an earlier run has read would pass for the last good version of all of it.
      const isSourceAway =
        !!checkpoints?.earlier &&
        read.readFiles === 0 &&
        !!problem &&
        'paths' in sources &&
        sources.paths.includes(problem.path);
      if (
        (read.files === 0 || isSourceAway) &&
        problem &&
        problem.reason !== ALL_EXCLUDED &&
        !previous &&
        !options.skipIfEmpty
      )
        throw new NothingToRead(`Cannot back up ${textOf(problem.path)}: ${problem.reason}.`);
      sending?.gauge.noteAllRead();
      if (isNeedless(read)) return read;
      await sink.finish();
      if (sending) await this.#waitForHolders(sending, signal);
      return read;
    }).finally(() => sending?.onSaver?.(undefined));
    await tasks.settled();

    if (checkpoints && !isNeedless(reading)) {
      const stillThere = (): Promise<Content> => this.#saver!.stillThere(commonScanOptions(this.#parts), sink);
      reading = { ...reading, ...(await checkpoints.complete(reading, stillThere)) };
      await sink.finish();
    }
    const result = this.#resultOf(reading, previous ? sameContent(previous.root, reading.root) : isNeedless(reading));
    if (!sending) return result;
    // A watched folder that has been emptied leaves its checkpoint as it is: that may be the only copy of its files.
    if (isNeedless(reading)) {
      if (checkpoints?.earlier) await checkpoints.saveDraft('failed');
      return result;
    }
    const snapshot = await this.#commit(reading, result);
    await repository.catalog.drafts.drop(this.#set);
    return { ...result, snapshot };
  }

  /** Makes checkpoints, and takes files that are saved meanwhile, until the signal aborts. */
  #startCheckpoints({ checkpointEveryMs, onSaver }: Sending, signal: AbortSignal): void {
    const { repository, sources, options } = this;
    const { checkpoints, sink, tasks } = this.#parts;
    if (!checkpoints || 'stream' in sources) return;
    const scan = commonScanOptions({ ...this.#parts, options: { ...options, signal } });
    const saver = new MeanwhileSaver({ repository, sources, checkpoints, scan, compression: options.compression });
    this.#saver = saver;
    onSaver?.((hints) => tasks.add(saver.save(hints)));

    let packedBytes = 0;
    const makeOne = async (): Promise<void> => {
      // If no pack has filled up since the last time, what has been read would otherwise wait for ever.
      const isIdle = sink.packedData.bytes === packedBytes && !sink.isStoringData;
      if (isIdle) await sink.flush('data');
      packedBytes = sink.packedData.bytes;
      if (!checkpoints.hasProgress) return;
      await checkpoints.saveDraft('running');
      await checkpoints.publish();
    };
    const repeat = async (): Promise<void> => {
      for (;;) {
        await sleep(repository.env.clock, checkpointEveryMs, signal);
        const making = makeOne();
        tasks.add(making);
        await making.catch(() => undefined);
      }
    };
    tasks.add(repeat());
  }

  /**
   * Roots follow one another, so a snapshot that was committed while its shards are in the outbox would hold up every
   * later one. A stream cannot be read again, so one that is interrupted now is committed all the same.
   */
  async #waitForHolders({ lanes }: Sending, signal: AbortSignal): Promise<void> {
    const { sources } = this;
    const hasStream = 'stream' in sources || ('streams' in sources && !!sources.streams?.length);
    try {
      await lanes.data.untilRecoverable(signal);
      await lanes.listings.untilRecoverable(signal);
      signal.throwIfAborted();
    } catch (error) {
      if (!hasStream || !signal.aborted) throw error;
      lanes.listings.hurry();
    }
  }

  /** Keeps what has been read for the next run, and tries to bring a last checkpoint to the holders. It never throws. */
  async #leaveUnfinished(error: unknown, sending: Sending): Promise<void> {
    const { repository } = this;
    const { checkpoints, sink } = this.#parts;
    const warn = (err: unknown): void => repository.env.log.warn({ err }, 'An unfinished backup was not kept whole');
    const state = sending.stateAfter(error);
    if (!checkpoints?.hasProgress) return;
    if (!state) return repository.catalog.drafts.drop(this.#set).catch(warn);
    // The sink may be what has failed. The draft then has the packs that it did store.
    await sink.flush('data').catch(() => undefined);
    await checkpoints.saveDraft(state).catch(warn);
    await checkpoints.publish().catch(warn);
    await repository.store.flushRoot(this.#storing.signal).catch(warn);
  }

  #resultOf(reading: Reading, unchanged: boolean): BackupResult {
    const { previous, sink } = this.#parts;
    const { files, bytes, readFiles, excluded, notices, isWholeScan, failedStreams = 0 } = reading;
    const { listed: problems, count: problemCount } = reading.problemList;
    return {
      snapshot: unchanged ? previous : undefined,
      ...{ unchanged, files, bytes, readFiles, excluded, problemCount, problems, failedStreams, notices, isWholeScan },
      readBytes: reading.toReadBytes,
      newBytes: sink.newBytes,
      packedBytes: sink.packedBytes,
    };
  }

  /** Returns the set's newest snapshot. It corrects `unchanged` in the result, and adds `pinned`. */
  async #commit({ root, files, bytes, problems }: Reading, result: BackupResult): Promise<Snapshot | undefined> {
    const { repository, sources, options } = this;
    const { catalog, store, env } = repository;
    const { previous, sink, checkpoints } = this.#parts;
    const set = this.#set;
    const addedBytes = checkpoints?.addedBytes ?? sink.newBytes;
    const snapshot = {
      id: toHex(env.random.bytes(16)),
      time: this.#time,
      ...{ ...set, root, files, bytes, problems, addedBytes },
      selection: options.selection,
      home: Buffer.from(rawOf(homedir()), 'latin1'),
    };
    const earlier = catalog.snapshots.filter((each) => sourceSetOf(each) === sourceSetOf(set));
    const circumstances = { isStream: 'stream' in sources, isDropped: options.isDropped };
    const read = repository.listingReader(this.#storing.signal);
    const reason =
      previous && !result.unchanged
        ? await massChange(previous, snapshot, addedBytes, read, earlier, circumstances)
        : undefined;
    const isOnlyCopy = !!checkpoints?.earlier && !!options.recoveredUnfinished?.includes(checkpoints.earlier.id);
    const lacksFiles = isOnlyCopy && (await checkpoints.hasPathsBeyond({ root, files }));
    // Checkpoints share an id as they grow. Two copies of a node could otherwise make different snapshots with one id.
    const keptId = isOnlyCopy ? toHex(env.random.bytes(16)) : '';
    const previousExists = (): boolean => catalog.snapshots.some(({ id }) => id === previous?.id);
    await commit(
      repository,
      () => {
        if (!sink.packsStillExist) throw packsWereDropped();
        // If the previous snapshot was removed meanwhile, a new one is made even though nothing has changed.
        result.unchanged &&= previousExists();
        if (reason && previousExists() && !store.head.pins[previous!.id])
          result.pinned = { snapshot: previous!.id, reason };
        const pins = result.pinned ? { [result.pinned.snapshot]: result.pinned.reason } : {};
        // A checkpoint from before a recovery may be all that is left of files which are not on this machine.
        const checkpoint = isOnlyCopy ? unfinishedBackupOf(catalog, set)?.checkpoint : undefined;
        const keepCheckpoint = checkpoint && { ...checkpoint, id: keptId };
        if (keepCheckpoint) result.unchanged = false;
        if (keepCheckpoint && lacksFiles) {
          result.pinned = { snapshot: keepCheckpoint.id, reason: ONLY_COPY };
          pins[keepCheckpoint.id] = ONLY_COPY;
        }
        return {
          snapshot: result.unchanged ? undefined : snapshot,
          keepCheckpoint,
          dropCheckpointsOf: [set],
          addPacks: sink.packs,
          pins,
        };
      },
      this.#put,
    );
    return result.unchanged ? previous : catalog.snapshots.find(({ id }) => id === snapshot.id);
  }
}

/** Makes a snapshot of the sources, unless nothing has changed. One backup of a source set runs at a time. */
export async function backUp(
  repository: Repository,
  sources: Sources | StreamSource,
  options: BackupOptions,
): Promise<BackupResult> {
  options.signal.throwIfAborted();
  return new Backup(repository, sources, options).run();
}
