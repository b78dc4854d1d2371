import { KiB, MiB } from '../../base/bytes.js';
import { groupBy } from '../../base/collections.js';
import { inSlices } from '../../base/concurrency.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { type Head, HoldersAway, HoldersFull, type PutOptions } from '../../base/pack-store.js';
import { chunkIdOf } from '../../crypto/hashes.js';
import {
  packKey,
  type RecordKey,
  recordOfCheckpoint,
  recordOfSnapshot,
  snapshotKey,
} from '../format/catalog-records.js';
import { type Checkpoint, type Snapshot, snapshotSchema, type SourceSet, sourceSetOf } from '../format/snapshot.js';
import { Packer } from './packer.js';
import type { Repository } from './repository.js';
import type { Segment, SegmentContents } from './segment.js';

/** A segment of this size is never merged with others. */
export const LARGE_SEGMENT_BYTES = 2 * MiB;

export interface CatalogChange {
  /** A snapshot to add. `commit` gives it its sequence number. */
  snapshot?: Omit<Snapshot, 'seq'>;
  /** The same for a checkpoint. Either takes the place of the checkpoint that its source set had. */
  checkpoint?: Omit<Checkpoint, 'seq' | 'isCheckpoint'>;
  /** A checkpoint that is to stay, as a snapshot that is not complete. It must not become the newest of its source set. */
  keepCheckpoint?: Checkpoint;
  dropCheckpointsOf?: readonly SourceSet[];
  /** Packs that were stored, and that are to be in the catalog if they are not yet. */
  addPacks?: Iterable<PackId>;
  removeSnapshots?: readonly string[];
  removePacks?: readonly PackId[];
  /** A reason pins a snapshot; undefined unpins it. */
  pins?: Record<string, string | undefined>;
}

/**
 * The segments to merge. Small ones are sorted into classes, each eight times as large as the one before, and a class
 * is merged once it has enough members. So the head stays short, and each record is rewritten only a few times.
 */
function dueForMerge(segments: [PackId, Segment][]): PackId[] {
  const small = segments.filter(([, { bytes }]) => bytes < LARGE_SEGMENT_BYTES);
  const classes = groupBy(small, ([, { bytes }]) => Math.max(0, Math.floor(Math.log2(bytes / KiB) / 3)));
  return [...classes.values()].flatMap((group) =>
    group.length >= LIMITS.segmentsToMerge ? group.map(([id]) => id) : [],
  );
}

/** Stores the records as new catalog packs, one chunk for each record, and returns the ids of the packs. */
async function writeSegments(
  repository: Repository,
  keys: Iterable<RecordKey>,
  options: PutOptions,
): Promise<PackId[]> {
  const { catalog, env } = repository;
  const keyOfChunk = new Map<ChunkId, RecordKey>();
  const written: PackId[] = [];
  const packer = new Packer(env.workers, (frames) =>
    repository.putPack('catalog', frames, options, async ({ id, table }) => {
      const segment: SegmentContents = { keys: [], bytes: 0 };
      for (let position = 0; position < table.count; position++) {
        segment.keys.push(keyOfChunk.get(table.idAt(position))!);
        segment.bytes += table.lengthAt(position);
      }
      await catalog.addSegment(id, segment);
      written.push(id);
    }),
  );
  try {
    for await (const slice of inSlices(keys)) {
      for (const key of slice) {
        const { bytes } = catalog.record(key);
        const id = chunkIdOf(repository.keys.listing, bytes);
        keyOfChunk.set(id, key);
        packer.add(id, bytes);
        await packer.waitForCapacity();
      }
    }
    await packer.finish();
  } finally {
    await packer.abandon();
  }
  return written;
}

/** The keys of the checkpoints that the change neither replaces nor drops. */
function checkpointsLeft(
  { catalog }: Repository,
  { snapshot, checkpoint, dropCheckpointsOf = [] }: CatalogChange,
): RecordKey[] {
  const ended = [snapshot, checkpoint, ...dropCheckpointsOf].flatMap((set) => (set ? sourceSetOf(set) : []));
  return [...catalog.checkpoints].flatMap(([key, each]) => (ended.includes(sourceSetOf(each)) ? [] : key));
}

/**
 * Changes the catalog: writes the catalog packs that the change needs, then the head. Catalog packs that the holders
 * have lost are written again from the cache.
 * @param decide Called once the head is locked, so that it sees the catalog that it changes.
 */
export function commit(repository: Repository, decide: () => CatalogChange, options: PutOptions): Promise<Head> {
  const { store, catalog } = repository;
  return repository.headLock.run(async () => {
    const before = store.head;
    const change = decide();
    const removed = new Set([
      ...(change.removeSnapshots ?? []).map(snapshotKey),
      ...(change.removePacks ?? []).map(packKey),
    ]);
    const addedPacks = [...new Set(change.addPacks)].filter((id) => catalog.packs.has(id) && !catalog.kindOf(id));
    const added = addedPacks.map(packKey);
    // Only holders whose root has the newest snapshotSeq count towards canLose. It must grow when a loss is mended, or
    // a holder whose root still leads to the lost packs would count. That is so when packs are added without replacing
    // others, as they may hold lost chunks that were sent again, and when a lost segment is written again below.
    const mayRepairLoss = (added.length > 0 && !change.removePacks) || before.catalog.some((id) => !store.isUsable(id));
    const snapshotSeq = before.snapshotSeq + (change.snapshot || change.checkpoint || mayRepairLoss ? 1 : 0);
    const checkpoints = checkpointsLeft(repository, change);
    const record = change.snapshot
      ? recordOfSnapshot({ ...change.snapshot, seq: snapshotSeq })
      : change.checkpoint && recordOfCheckpoint({ ...change.checkpoint, seq: snapshotSeq });
    if (change.keepCheckpoint) {
      const { problems } = change.keepCheckpoint;
      const kept = recordOfSnapshot({
        ...snapshotSchema.parse(change.keepCheckpoint),
        problems: Math.max(1, problems),
      });
      await catalog.addRecord(kept);
      added.push(kept.key);
    }
    if (record) {
      await catalog.addRecord(record);
      added.push(record.key);
      if (record.type === 'checkpoint') checkpoints.push(record.key);
    }

    // Packs never change. To remove a record, or to replace a lost segment, the rest of that segment is written anew.
    const segments = before.catalog.map((id): [PackId, Segment] => [id, catalog.segments.get(id)!]);
    const hasRemoved = (segment: Segment): boolean =>
      (change.removePacks ? segment.keys : segment.otherKeys).some((key) => removed.has(key));
    const mustRewrite: PackId[] = [];
    for await (const some of inSlices(segments, change.removePacks ? 1 : Infinity))
      for (const [id, segment] of some) if (hasRemoved(segment) || !store.isUsable(id)) mustRewrite.push(id);
    const pins = Object.entries({ ...before.pins, ...change.pins }).filter(
      (pin): pin is [string, string] => pin[1] !== undefined && !removed.has(snapshotKey(pin[0])),
    );
    const isSameHead =
      JSON.stringify([pins, checkpoints]) === JSON.stringify([Object.entries(before.pins), before.checkpoints ?? []]);
    if (added.length + mustRewrite.length === 0 && isSameHead) return before;

    // A checkpoint goes with the head's word alone, which needs no room and no rewriting. Its record goes when it can.
    const isKept = (key: RecordKey): boolean =>
      !removed.has(key) && (!catalog.isCheckpointKey(key) || checkpoints.includes(key));

    const rewrite = async (old: PackId[], how: PutOptions): Promise<{ old: PackId[]; written: PackId[] }> => {
      const kept = old.flatMap((id) => catalog.segments.get(id)!.keys).filter(isKept);
      // The new segments must be able to lose as many holders as the safest of those that they replace, and as the packs
      // that replace others, since nothing else leads to those.
      const leastMargin = Math.max(
        0,
        ...[...old, ...(change.removePacks ? addedPacks : [])].map((id) => store.marginOf(id)),
      );
      const put = { ...how, replacement: how.replacement || old.length > 0, leastMargin };
      return { old, written: await writeSegments(repository, new Set([...kept, ...added]), put) };
    };
    // Merging only tidies up, and must not fail the commit. If holders are full or away, it is tried again without.
    const merged = dueForMerge(segments);
    const { old, written } =
      merged.length === 0
        ? await rewrite(mustRewrite, options)
        : await rewrite([...new Set([...mustRewrite, ...merged])], { ...options, optional: true, force: false }).catch(
            (error: unknown) => {
              if (!(error instanceof HoldersFull || error instanceof HoldersAway)) throw error;
              return rewrite(mustRewrite, options);
            },
          );

    const head: Head = {
      ...before,
      generation: before.generation + 1,
      snapshotSeq,
      catalog: [...before.catalog.filter((id) => !old.includes(id)), ...written],
      pins: Object.fromEntries(pins),
      checkpoints,
    };
    if (checkpoints.length === 0) delete head.checkpoints;
    // The old segments are removed last. Until the new head is committed, they are still the catalog.
    await catalog.recordGeneration(head);
    await store.commit(head, [...addedPacks, ...written.filter((id) => !before.catalog.includes(id))]);
    await catalog.follow(head);
    await store.remove(old);
    return head;
  }, options.signal);
}
