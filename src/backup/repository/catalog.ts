import { fromHex } from '../../base/bytes.js';
import { inSlices, Semaphore } from '../../base/concurrency.js';
import { CacheDamaged, type Database } from '../../base/database.js';
import { FormatError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { Write } from '../../base/key-values.js';
import type { Head, PackKind } from '../../base/pack-store.js';
import { decodeRecord, encodeRecord } from '../../base/records.js';
import {
  type CatalogRecord,
  OTHER_KEYS,
  packKey,
  type PackRecord,
  parseRecord,
  type RecordKey,
  snapshotKey,
} from '../format/catalog-records.js';
import { decodeRefs } from '../format/content.js';
import { type Checkpoint, type Snapshot, sourceSetOf } from '../format/snapshot.js';
import { Drafts } from './drafts.js';
import { PackSummaries, type PackSummary, summarySchema } from './pack-summaries.js';
import { Segment, type SegmentContents, segmentSchema } from './segment.js';

/** Key prefixes in the database. */
const KEY = {
  record: 'record:',
  summary: 'summary:',
  segment: 'segment:',
  chunk: 'chunk:',
  listing: 'listing:',
  generation: 'generation',
};
const PLACE_BYTES = 34;

/** Where a chunk is stored: a pack, and the chunk's row in the table of that pack. */
export interface ChunkLocation {
  pack: PackId;
  position: number;
}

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
  /** Segments that a head has named, now or earlier. One is forgotten when its obsolete records are dropped. */
  readonly #committedSegments = new Set<PackId>();
  /** The head's segments. Their records are the catalog proper. One that has not been read yet has no value. */
  readonly #headSegments = new Map<PackId, Segment | undefined>();
  #tellOfNeed: (pack: PackId) => void = () => undefined;

  private constructor(
    private readonly database: Database,
    readonly drafts: Drafts,
  ) {}

  /**
   * Whether the database is older than the head, as after it was copied back from elsewhere. It may then list packs
   * that have been deleted since, and a backup would count on their chunks.
   */
  static isStale(database: Database, head: Head): boolean {
    return Number(database.get(KEY.generation)?.toString() ?? 0) < head.generation;
  }

  static async load(database: Database, head: Head): Promise<Catalog> {
    const catalog = new Catalog(database, await Drafts.load(database));
    for await (const [id, bytes] of database.entries(KEY.summary)) {
      catalog.packs.set(id as PackId, decodeRecord(summarySchema, bytes, 'The cache'));
    }
    for await (const [id, bytes] of database.entries(KEY.segment)) {
      catalog.segments.set(id as PackId, new Segment(decodeRecord(segmentSchema, bytes, 'The cache')));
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
    const bytes = this.database.get(KEY.chunk + id);
    const places: ChunkLocation[] = [];
    for (let at = 0; bytes && at < bytes.length; at += PLACE_BYTES) {
      places.push({ pack: bytes.toString('hex', at, at + 32) as PackId, position: bytes.readUInt16BE(at + 32) });
    }
    return places;
  }

  record(key: RecordKey): CatalogRecord {
    const bytes = this.database.get(KEY.record + key);
    if (!bytes) throw new CacheDamaged();
    return parseRecord(bytes);
  }

  packRecord(id: PackId): PackRecord {
    return (this.record(packKey(id)) as { pack: PackRecord }).pack;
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
      const writes: Write[] = [{ type: 'put', key: KEY.record + record.key, value: record.bytes }];
      if (record.type === 'pack') {
        const { id, table } = record.pack;
        writes.push({ type: 'put', key: KEY.summary + id, value: encodeRecord(summaryOf(record.pack)) });
        const pack = fromHex(id);
        for (let position = 0; position < table.count; position++) {
          const key = KEY.chunk + table.idAt(position);
          const place = [pack, Buffer.of(position >> 8, position & 0xff)];
          writes.push({
            type: 'put',
            key,
            value: Buffer.concat([this.database.get(key) ?? Buffer.alloc(0), ...place]),
          });
        }
      }
      await this.database.write(writes);
      this.#remember(record);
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
      for (const key of [...packs.map(packKey), ...segment.otherKeys.filter((each) => !otherKeys.has(each))])
        await this.dropRecord(key);
      await this.database.write([{ type: 'del', key: KEY.segment + id }]);
      this.segments.delete(id);
    }
  }

  async dropRecord(key: RecordKey): Promise<void> {
    await this.#writing.run(async () => {
      if (!this.database.get(KEY.record + key)) return;
      const record = this.record(key);
      const writes: Write[] = [{ type: 'del', key: KEY.record + key }];
      if (record.type === 'pack')
        writes.push({ type: 'del', key: KEY.summary + record.pack.id }, ...this.#unindex(record.pack));
      await this.database.write(writes);
      if (record.type === 'pack') this.packs.set(record.pack.id, undefined);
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

  #unindex({ id, kind, table }: PackRecord): Write[] {
    const writes: Write[] = [];
    for (let at = 0; at < table.count; at++) {
      const chunk = table.idAt(at);
      const others = this.locationsOf(chunk).filter(({ pack }) => pack !== id);
      const value = Buffer.concat(
        others.flatMap(({ pack, position }) => [fromHex(pack), Buffer.of(position >> 8, position & 0xff)]),
      );
      writes.push(
        others.length > 0 ? { type: 'put', key: KEY.chunk + chunk, value } : { type: 'del', key: KEY.chunk + chunk },
      );
      if (others.length === 0 && kind === 'listing') writes.push({ type: 'del', key: KEY.listing + chunk });
    }
    return writes;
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
