import { decodeCached } from '../../base/cached-records.js';
import { groupBy, inBatches, sum } from '../../base/collections.js';
import { inSlices, Semaphore } from '../../base/concurrency.js';
import { CacheDamaged, type Database } from '../../base/database.js';
import { FormatError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { Write } from '../../base/key-values.js';
import type { Head, PackKind } from '../../base/pack-store.js';
import { encodeRecord } from '../../base/records.js';
import { noteDropped } from '../../platform/memory.js';
import {
  type CatalogRecord,
  OTHER_KEYS,
  packKey,
  type PackRecord,
  parseRecord,
  type RecordKey,
  snapshotKey,
  tableOfCachedRecord,
} from '../format/catalog-records.js';
import { decodeRefs } from '../format/content.js';
import type { ChunkTable } from '../format/pack-format.js';
import { type Checkpoint, type Snapshot, sourceSetOf } from '../format/snapshot.js';
import { ChunkIndex, type ChunkLocation } from './chunk-index.js';
import { Drafts } from './drafts.js';
import { PackSummaries, type PackSummary, summarySchema } from './pack-summaries.js';
import { Segment, type SegmentContents, segmentSchema } from './segment.js';

/** Key prefixes in the database. */
const KEY = {
  record: 'record:',
  summary: 'summary:',
  segment: 'segment:',
  listing: 'listing:',
  generation: 'generation',
};
const RECORDS_IN_WRITE = 500;
const LOOKUPS_IN_SLICE = 100;

/**
 * The local copy of the catalog, which is the union of the records in the head's catalog packs. It also has packs
 * that were stored and are not in the catalog yet, so that an interrupted backup does not send them again.
 */
export class Catalog {
  readonly packs = new PackSummaries((pack) => this.#tellOfNeed(pack));
  readonly segments = new Map<PackId, Segment>();
  /** Oldest first. */
  snapshots: Snapshot[] = [];
  /** Those that count, by the keys of their records: one for each source set at most, newer than its snapshots. */
  checkpoints = new Map<RecordKey, Checkpoint>();
  /** The generation of the head that it follows, or -1 while it goes over to another. */
  generation = -1;
  /** The head's catalog packs that have not been read yet. */
  missing: PackId[] = [];
  readonly #knownSnapshots = new Map<RecordKey, Snapshot>();
  readonly #knownCheckpoints = new Map<RecordKey, Checkpoint>();
  readonly #writing = new Semaphore();
  readonly #index: ChunkIndex;
  /** Segments that a head has named, now or earlier. One is forgotten when its obsolete records are dropped. */
  readonly #committedSegments = new Set<PackId>();
  /** The head's segments. Their records are the catalog proper. One that has not been read yet has no value. */
  readonly #headSegments = new Map<PackId, Segment | undefined>();
  #tellOfNeed: (pack: PackId) => void = () => undefined;

  private constructor(
    private readonly database: Database,
    readonly drafts: Drafts,
  ) {
    this.#index = new ChunkIndex(database, this.packs, this.#writing);
  }

  /**
   * Whether the database is older than the head, as after it was copied back from elsewhere. It may then list packs
   * that have been deleted since, and a backup would count on their chunks.
   */
  static isStale(database: Database, head: Head): boolean {
    return Number(database.get(KEY.generation)?.toString() ?? 0) < head.generation;
  }

  static async load(database: Database, head: Head): Promise<Catalog> {
    const catalog = new Catalog(database, await Drafts.load(database));
    for await (const batch of database.batches(KEY.summary))
      for (const [id, bytes] of batch) catalog.packs.set(id as PackId, decodeCached(summarySchema, bytes));
    for await (const [id, bytes] of database.entries(KEY.segment)) {
      catalog.segments.set(id as PackId, new Segment(decodeCached(segmentSchema, bytes)));
    }
    for (const keys of [snapshotKey(''), OTHER_KEYS])
      for await (const [, bytes] of database.entries(KEY.record + keys)) catalog.#remember(parseRecord(bytes));
    await catalog.recordGeneration(head);
    await catalog.follow(head);
    const isMissing = (key: RecordKey): boolean => !catalog.#knownSnapshots.has(key) && !database.get(KEY.record + key);
    if (catalog.packs.lacksRecord || [...catalog.#otherKeysOfHead()].some(isMissing)) throw new CacheDamaged();
    return catalog;
  }

  get isWhole(): boolean {
    return this.missing.length === 0;
  }

  /** The kind of a pack that the catalog names. */
  kindOf(pack: PackId): PackKind | undefined {
    if (this.#headSegments.has(pack)) return 'catalog';
    return this.packs.neededKindOf(pack);
  }

  /** There is one listener, which is the grid's map. */
  onNeedChange(listener: (pack: PackId) => void): void {
    this.#tellOfNeed = listener;
  }

  /** Every pack that the head leads to: the catalog's own, and those that it names. */
  *needed(): Generator<PackId> {
    yield* [...this.#headSegments.keys()];
    yield* this.packs.named();
  }

  /** Packs that are stored and not in the catalog: those of a backup or prune that is running or was interrupted. */
  uncatalogued(): PackId[] {
    return this.packs.unnamed();
  }

  /** Release 0.1.0 makes snapshots without dropping the checkpoint or the draft that they replace. */
  hasLaterSnapshot(unfinished: Pick<Snapshot, 'job' | 'sources' | 'seq'>): boolean {
    return this.snapshots.some((each) => each.seq > unfinished.seq && sourceSetOf(each) === sourceSetOf(unfinished));
  }

  isCheckpointKey(key: RecordKey): boolean {
    return this.#knownCheckpoints.has(key);
  }

  /** Every pack that has the chunk. */
  locationsOf(id: ChunkId): ChunkLocation[] {
    return this.#index.locationsOf(id);
  }

  /** Frees the room that packs which have gone still take in the cache, if that is worth it. */
  sweep(signal: AbortSignal): Promise<void> {
    return this.#index.sweepIfDue(signal);
  }

  record(key: RecordKey): CatalogRecord {
    const bytes = this.database.get(KEY.record + key);
    if (!bytes) throw new CacheDamaged();
    return parseRecord(bytes);
  }

  packRecord(id: PackId): PackRecord {
    return (this.record(packKey(id)) as { pack: PackRecord }).pack;
  }

  /** The table of each pack that the catalog names, a batch at a time. */
  async *tables(): AsyncGenerator<[PackId, ChunkTable][]> {
    for await (const batch of this.database.batches(KEY.record + packKey('' as PackId))) {
      const named = (batch as [PackId, Buffer][]).filter(([id]) => this.packs.neededKindOf(id));
      noteDropped(sum(batch, ([, bytes]) => bytes.length));
      yield named.map(([id, bytes]) => [id, tableOfCachedRecord(bytes)]);
    }
  }

  /** For work that must be able to read even while the cache recovers from a full disk. */
  withoutReopening<T>(work: () => Promise<T>): Promise<T> {
    return this.database.withoutReopening(work);
  }

  cachedListing(id: ChunkId): Buffer | undefined {
    return this.database.get(KEY.listing + id);
  }

  cacheListings(chunks: Iterable<[ChunkId, Buffer]>): Promise<void> {
    return this.database.write([...chunks].map(([id, value]) => ({ type: 'put', key: KEY.listing + id, value })));
  }

  /**
   * Records the head's generation for `isStale`. Call it before committing the head, or a crash between the two would
   * make a good database look stale.
   */
  recordGeneration(head: Head): Promise<void> {
    return this.database.write([{ type: 'put', key: KEY.generation, value: Buffer.from(String(head.generation)) }]);
  }

  async addRecord(record: CatalogRecord): Promise<void> {
    await this.#writing.run(async () => {
      if (record.type === 'pack' && this.packs.has(record.pack.id)) return;
      const writes: Write[] = record.type === 'pack' ? this.#index.writesToAdd(record.pack) : [];
      writes.push({ type: 'put', key: KEY.record + record.key, value: record.bytes });
      if (record.type === 'pack')
        writes.push({ type: 'put', key: KEY.summary + record.pack.id, value: encodeRecord(summaryOf(record.pack)) });
      await this.database.write(writes);
      this.#remember(record);
    });
  }

  /**
   * The first step in adding very many records. Those of packs do not count until `addStagedPacks` has had their summaries,
   * which this returns.
   */
  async stageRecords(records: readonly CatalogRecord[]): Promise<[PackId, PackSummary][]> {
    const packs = records.flatMap((each) => (each.type === 'pack' && !this.packs.has(each.pack.id) ? each : []));
    await this.database.write(packs.map(({ key, bytes }) => ({ type: 'put', key: KEY.record + key, value: bytes })));
    for (const record of records) if (record.type !== 'pack') await this.addRecord(record);
    return packs.map(({ pack }) => [pack.id, summaryOf(pack)]);
  }

  /** A pack's summary is written last. If this breaks off, the packs that lack one are as if they had never been staged. */
  addStagedPacks(staged: ReadonlyMap<PackId, PackSummary>, signal: AbortSignal): Promise<void> {
    const tableOf = (id: PackId): ChunkTable => {
      const bytes = this.database.get(KEY.record + packKey(id));
      if (!bytes) throw new CacheDamaged();
      noteDropped(bytes.length);
      return tableOfCachedRecord(bytes);
    };
    return this.#writing.run(async () => {
      const ids = [...staged.keys()].filter((id) => !this.packs.has(id)).sort();
      await this.#index.addMany({ ids, chunkCount: sum(ids, (id) => staged.get(id)!.chunks), tableOf }, signal);
      for (const batch of inBatches(ids, RECORDS_IN_WRITE)) {
        await this.database.write(
          batch.map((id) => ({ type: 'put', key: KEY.summary + id, value: encodeRecord(staged.get(id)!) })),
        );
        for (const id of batch) this.packs.set(id, staged.get(id));
      }
    });
  }

  /** Its records must have been added. */
  async addSegment(id: PackId, contents: SegmentContents): Promise<void> {
    await this.database.write([{ type: 'put', key: KEY.segment + id, value: encodeRecord(contents) }]);
    this.segments.set(id, new Segment(contents));
  }

  /**
   * Makes this the catalog of `head`, as far as its segments have been added. Once all of them have, it drops the
   * segments that the head does not name, and the records that only those held.
   */
  async follow(head: Head): Promise<void> {
    const missing = head.catalog.filter((id) => !this.segments.has(id));
    this.generation = -1;
    if (missing.length > 0) this.missing = missing;
    for (const id of head.catalog) this.#committedSegments.add(id);
    await this.#followSegments(head.catalog);
    this.generation = head.generation;
    this.missing = missing;
    const otherKeys = this.#otherKeysOfHead();
    const snapshots = [...this.#knownSnapshots].flatMap(([key, snapshot]) => (otherKeys.has(key) ? snapshot : []));
    this.snapshots = snapshots.sort((a, b) => a.seq - b.seq);
    const counts = ([key, checkpoint]: [RecordKey, Checkpoint]): boolean =>
      !!head.checkpoints?.includes(key) &&
      otherKeys.has(key) &&
      !this.hasLaterSnapshot(checkpoint) &&
      this.#hasTopOf(checkpoint);
    this.checkpoints = new Map([...this.#knownCheckpoints].filter(counts));
    if (!this.isWhole) return;
    for (const [id, segment] of this.segments) {
      if (this.#headSegments.has(id)) continue;
      // A segment that no head ever named comes from a commit that failed. The packs that it lists are still stored, so
      // their records are kept, and the next backup need not send them again.
      const wasCommitted = this.#committedSegments.delete(id);
      const packs = wasCommitted ? segment.packs.filter((pack) => !this.kindOf(pack)) : [];
      await this.dropPacks(packs);
      for (const key of segment.otherKeys) if (!otherKeys.has(key)) await this.#dropOther(key);
      await this.database.write([{ type: 'del', key: KEY.segment + id }]);
      this.segments.delete(id);
    }
  }

  /** Drops the records of these packs, except of any that has entered the catalog. */
  async dropPacks(ids: readonly PackId[]): Promise<void> {
    // Whether a cached listing goes depends on which other packs have it, so packs of listings go one by one.
    const byKind = groupBy(ids, (id) => this.packs.get(id)?.kind);
    const batches = [
      ...inBatches(byKind.get('data') ?? [], RECORDS_IN_WRITE),
      ...inBatches(byKind.get('listing') ?? [], 1),
    ];
    for (const batch of batches) {
      await this.#writing.run(async () => {
        const packs = batch.filter((id) => this.packs.has(id) && !this.kindOf(id));
        const chunkCount = sum(packs, (id) => this.packs.get(id)!.chunks);
        const keys: string[] = [];
        for (const id of packs)
          keys.push(KEY.record + packKey(id), KEY.summary + id, ...(await this.#listingsOnlyIn(id)));
        const writes = keys.map((key): Write => ({ type: 'del', key }));
        await this.database.write([...writes, this.#index.writeToDrop(chunkCount)]);
        for (const id of packs) this.packs.set(id, undefined);
      });
    }
  }

  async #dropOther(key: RecordKey): Promise<void> {
    await this.#writing.run(async () => {
      await this.database.write([{ type: 'del', key: KEY.record + key }]);
      this.#knownSnapshots.delete(key);
      this.#knownCheckpoints.delete(key);
    });
  }

  #otherKeysOfHead(): Set<RecordKey> {
    return new Set([...this.#headSegments.values()].flatMap((segment) => segment?.otherKeys ?? []));
  }

  /** Packs enter before any leave, so one that both heads need never looks unneeded. It costs only what has changed. */
  async #followSegments(ids: readonly PackId[]): Promise<void> {
    const before = new Map(this.#headSegments);
    const after = new Map(ids.map((id) => [id, this.segments.get(id)]));
    const noteDifference = async (these: typeof before, those: typeof before, change: 1 | -1): Promise<void> => {
      const segments = [...these].flatMap(([id, segment]) => (segment && segment !== those.get(id) ? segment : []));
      for await (const packs of inSlices(packsOf(segments))) for (const id of packs) this.packs.noteNamed(id, change);
    };
    for (const [id, segment] of after) {
      this.#headSegments.set(id, segment);
      if (!before.has(id)) this.#tellOfNeed(id);
    }
    await noteDifference(after, before, 1);
    await noteDifference(before, after, -1);
    for (const id of before.keys()) {
      if (after.has(id)) continue;
      this.#headSegments.delete(id);
      this.#tellOfNeed(id);
    }
  }

  /** A prune of release 0.1.0 keeps a checkpoint's record and deletes its packs, among them the one with its top listing. */
  #hasTopOf({ root }: Checkpoint): boolean {
    try {
      return decodeRefs(root.refs).every(({ id }) => !id || this.locationsOf(id).some(({ pack }) => this.kindOf(pack)));
    } catch (error) {
      if (error instanceof FormatError) return false;
      throw error;
    }
  }

  /** The keys of the cached listings that no other pack has. */
  async #listingsOnlyIn(id: PackId): Promise<string[]> {
    if (this.packs.get(id)!.kind !== 'listing') return [];
    const { table } = this.packRecord(id);
    const keys: string[] = [];
    for await (const positions of inSlices(Array(table.count).keys(), LOOKUPS_IN_SLICE)) {
      for (const chunk of positions.map((position) => table.idAt(position)))
        if (this.locationsOf(chunk).every(({ pack }) => pack === id)) keys.push(KEY.listing + chunk);
    }
    return keys;
  }

  #remember(record: CatalogRecord): void {
    if (record.type === 'snapshot') this.#knownSnapshots.set(record.key, record.snapshot);
    if (record.type === 'checkpoint') this.#knownCheckpoints.set(record.key, record.checkpoint);
    if (record.type === 'pack') this.packs.set(record.pack.id, summaryOf(record.pack));
  }
}

function* packsOf(segments: readonly Segment[]): Generator<PackId> {
  for (const segment of segments) yield* segment.packs;
}

function summaryOf({ kind, bytes, table }: PackRecord): PackSummary {
  return { kind, bytes, chunks: table.count };
}
