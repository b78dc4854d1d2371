import { dirname, join } from 'node:path';
import { ensure, sum } from '../../base/collections.js';
import { forEachAtOnce } from '../../base/concurrency.js';
import { type Disk, listFinished, unlessIoError } from '../../base/disk.js';
import type { ShardName } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { SHARD_NAME, splitName } from '../../erasure/shard.js';
import { NotedSizes } from './noted-sizes.js';
import { PREFIX, prefixOf, RunningDigest } from './shard-digest.js';

const DELETED = 'deleted';
const CALLS_AT_ONCE = 16;
/**
 * A folder on FAT32 has room for about 13,000 such names. Further deleted shards go into subfolders, where release 0.1.0
 * does not look for them.
 */
const MOST_AT_TOP_OF_DELETED = 8192;

/** A shard's file. */
interface Place {
  subfolder: string;
  name: ShardName;
  deletedAt?: number;
}

/** What one subfolder has. The names of live shards are not kept: those of a terabyte would fill a small machine. */
class Tally {
  readonly digest = new RunningDigest();
  bytes = 0;
  readonly deletedAt = new Map<ShardName, number>();
  /** The subfolder's stamp from just before it was last read. */
  stamp: string | undefined;

  note({ name, deletedAt }: Place, bytes: number, change: 1 | -1): void {
    const { layout, index } = splitName(name);
    this.digest.note(layout, index, change);
    this.bytes += change * bytes;
    this.stamp = undefined;
    if (change < 0) this.deletedAt.delete(name);
    else if (deletedAt !== undefined) this.deletedAt.set(name, deletedAt);
  }
}

const livePlaceOf = (name: ShardName): Place => ({ subfolder: prefixOf(name), name });
const fileOf = ({ subfolder, name, deletedAt }: Place): string =>
  `${subfolder}/${name}${deletedAt === undefined ? '' : `~${deletedAt}`}`;
const nestedSubfolderOf = (prefix: string): string => `${DELETED}/${prefix}`;
const isForDeleted = (subfolder: string): boolean => subfolder.startsWith(DELETED);

/** Undefined for a file that is not a shard, or does not belong in this subfolder. */
function parsePlace(subfolder: string, file: string): Place | undefined {
  if (!isForDeleted(subfolder))
    return SHARD_NAME.test(file) && file.startsWith(subfolder) ? { subfolder, name: file as ShardName } : undefined;
  const [name, time] = file.split('~') as [ShardName, string?];
  const deletedAt = Number(time);
  const belongs = subfolder === DELETED || subfolder === nestedSubfolderOf(prefixOf(name));
  const isShard = SHARD_NAME.test(name) && Number.isFinite(deletedAt) && file === `${name}~${deletedAt}`;
  return belongs && isShard ? { subfolder, name, deletedAt } : undefined;
}

/**
 * One owner's shards as plain files: `<first two digits>/<name>`, or `deleted/[<first two digits>/]<name>~<time>`.
 * The files are the only record, so the count is exact after any crash. The caller makes one change at a time.
 */
export class ShardFiles {
  readonly #tallies = new Map<string, Tally>();
  readonly #noted: NotedSizes;
  /** No deleted shard is older. */
  #firstDeletedAt = Infinity;

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {
    this.#noted = new NotedSizes(folder, disk);
  }

  get usedBytes(): number {
    return sum(this.#tallies.values(), ({ bytes }) => bytes);
  }

  count(state: 'live' | 'deleted'): number {
    const hasState = (subfolder: string): boolean => isForDeleted(subfolder) === (state === 'deleted');
    return sum(this.#tallies, ([subfolder, { digest }]) => (hasState(subfolder) ? digest.count : 0));
  }

  /** The digest of the live shards with each prefix that has any. */
  digests(): Record<string, string> {
    const live = [...this.#tallies].filter(([subfolder, { digest }]) => !isForDeleted(subfolder) && digest.count > 0);
    return Object.fromEntries(live.map(([prefix, { digest }]) => [prefix, digest.text]));
  }

  /**
   * Brings the counts up to the files. If a crash left a shard there twice, a deleted copy is removed.
   * @param what `changed` passes over the subfolders that the system says are as they were.
   */
  async rescan(what: 'all' | 'changed'): Promise<void> {
    await this.#noted.load();
    const { live, deleted } = await this.#subfolders();
    const present = new Set([...live, ...deleted]);
    for (const subfolder of this.#tallies.keys()) if (!present.has(subfolder)) this.#tallies.delete(subfolder);
    const refresh = async (subfolder: string): Promise<void> => {
      const known = what === 'changed' ? this.#tallies.get(subfolder)?.stamp : undefined;
      if (known === undefined || known !== (await this.disk.stampOf(join(this.folder, subfolder))))
        await this.#readSubfolder(subfolder);
    };
    for (const subfolder of deleted) await refresh(subfolder);
    await forEachAtOnce(live, CALLS_AT_ONCE, refresh);
    await this.#noteSizesIfDue();
  }

  /** The shards with this prefix. The live ones are read from the disk. */
  async namesWith(prefix: string): Promise<{ live: ShardName[]; deleted: ShardName[] }> {
    const live = this.#tallies.has(prefix) ? await this.#readSubfolder(prefix) : [];
    const deletedIn = (subfolder: string): ShardName[] => [...(this.#tallies.get(subfolder)?.deletedAt.keys() ?? [])];
    const atTop = deletedIn(DELETED).filter((name) => name.startsWith(prefix));
    return { live, deleted: [...atTop, ...deletedIn(nestedSubfolderOf(prefix))] };
  }

  /** Measures the shards with this prefix again, because one that was damaged may have changed its size. */
  async measure(prefix: string): Promise<void> {
    for (const subfolder of [prefix, nestedSubfolderOf(prefix)]) await this.#measureSubfolder(subfolder);
  }

  sizeOf(name: ShardName): Promise<number | undefined> {
    return this.disk.sizeOf(this.#pathOf(this.#placeOf(name)));
  }

  /** A shard that gives an I/O error counts as absent. */
  read(name: ShardName): Promise<Buffer | undefined> {
    return this.disk.read(this.#pathOf(this.#placeOf(name)), LIMITS.bodyBytes).catch(unlessIoError);
  }

  readStarts(names: readonly ShardName[], maxBytes: number): Promise<(Uint8Array | undefined)[]> {
    const files = names.map((name) => fileOf(this.#placeOf(name)));
    return this.disk.readStarts(this.folder, files, maxBytes);
  }

  async write(name: ShardName, bytes: Uint8Array): Promise<void> {
    const [before, place] = [this.#placeOf(name), livePlaceOf(name)];
    const bytesBefore = await this.sizeOf(name);
    const hadWrongSize = bytesBefore !== undefined && bytesBefore !== bytes.length;
    if (hadWrongSize) await this.#noted.discard();
    await this.disk.makeFolder(join(this.folder, place.subfolder));
    await this.disk.write(this.#pathOf(place), [bytes]);
    if (before.deletedAt !== undefined) await this.disk.remove(this.#pathOf(before));
    if (bytesBefore !== undefined || before.deletedAt !== undefined)
      this.#note(before, bytesBefore ?? bytes.length, -1);
    this.#note(place, bytes.length, 1);
    if (hadWrongSize) await this.#measureSubfolder(before.subfolder);
  }

  /**
   * Marks shards as deleted at `deletedAt`, or as live if that is undefined. It skips those that are absent or already
   * in that state.
   */
  async mark(names: readonly ShardName[], deletedAt: number | undefined): Promise<void> {
    const touched = new Set<string>();
    for (const name of names) {
      const from = this.#placeOf(name);
      if ((from.deletedAt === undefined) === (deletedAt === undefined)) continue;
      const bytes = await this.sizeOf(name);
      if (bytes === undefined) continue;
      const isTopFull = (this.#tallies.get(DELETED)?.digest.count ?? 0) >= MOST_AT_TOP_OF_DELETED;
      const deletedIn = isTopFull ? nestedSubfolderOf(prefixOf(name)) : DELETED;
      const to = deletedAt === undefined ? livePlaceOf(name) : { subfolder: deletedIn, name, deletedAt };
      for (const subfolder of [DELETED, from.subfolder, to.subfolder]) {
        if (!touched.has(subfolder)) await this.disk.makeFolder(join(this.folder, subfolder));
        touched.add(subfolder);
      }
      await this.disk.rename(this.#pathOf(from), this.#pathOf(to));
      this.#note(from, bytes, -1);
      this.#note(to, bytes, 1);
    }
    await forEachAtOnce(touched, CALLS_AT_ONCE, (subfolder) => this.disk.syncFolder(join(this.folder, subfolder)));
  }

  drop(name: ShardName): Promise<void> {
    return this.#drop(this.#placeOf(name));
  }

  /** The folders are synced, or a power cut could bring the shards back after their room has been given to others. */
  async dropDeletedUpTo(time: number): Promise<void> {
    if (time < this.#firstDeletedAt) return;
    const touched = new Set<string>();
    let firstLeft = Infinity;
    for (const [subfolder, tally] of this.#tallies) {
      for (const [name, deletedAt] of tally.deletedAt) {
        if (deletedAt > time) {
          firstLeft = Math.min(firstLeft, deletedAt);
          continue;
        }
        const place = { subfolder, name, deletedAt };
        touched.add(dirname(this.#pathOf(place)));
        await this.#drop(place);
      }
    }
    for (const folder of touched) await this.disk.syncFolder(folder);
    this.#firstDeletedAt = firstLeft;
  }

  async dropEmptyFolders(): Promise<void> {
    const { live, deleted } = await this.#subfolders();
    for (const subfolder of [...live, ...deleted]) {
      const path = join(this.folder, subfolder);
      if ((await this.disk.list(path)).length === 0) await this.disk.remove(path);
    }
  }

  async #subfolders(): Promise<{ live: string[]; deleted: string[] }> {
    const prefixesIn = async (folder: string): Promise<string[]> =>
      (await this.disk.list(folder)).filter((name) => PREFIX.test(name));
    const nested = (await prefixesIn(join(this.folder, DELETED))).map(nestedSubfolderOf);
    return { live: await prefixesIn(this.folder), deleted: [...nested, DELETED] };
  }

  /** Makes a subfolder's tally anew, and returns its names. The shards are measured only if no figure for just these is known. */
  async #readSubfolder(subfolder: string, mustMeasure = false): Promise<ShardName[]> {
    const path = join(this.folder, subfolder);
    const stamp = await this.disk.stampOf(path);
    const tally = new Tally();
    const places: Place[] = [];
    for (const file of await listFinished(this.disk, path)) {
      const place = parsePlace(subfolder, file);
      if (!place) continue;
      const other = this.#deletedPlaceOf(place.name);
      if (tally.deletedAt.has(place.name)) {
        await this.disk.remove(this.#pathOf(place));
        continue;
      }
      if (other && other.subfolder !== subfolder) await this.#drop(other);
      tally.note(place, 0, 1);
      places.push(place);
      this.#firstDeletedAt = Math.min(this.#firstDeletedAt, place.deletedAt ?? Infinity);
    }
    const before = this.#tallies.get(subfolder);
    const digest = tally.digest.text;
    const knownBytes = before?.digest.text === digest ? before.bytes : this.#noted.bytesOf(subfolder, digest);
    tally.bytes = mustMeasure || knownBytes === undefined ? await this.#bytesOf(places) : knownBytes;
    tally.stamp = stamp;
    this.#tallies.set(subfolder, tally);
    return places.map(({ name }) => name);
  }

  async #measureSubfolder(subfolder: string): Promise<void> {
    if (this.#tallies.has(subfolder)) await this.#readSubfolder(subfolder, true);
  }

  async #bytesOf(places: readonly Place[]): Promise<number> {
    let bytes = 0;
    for (const place of places) bytes += (await this.disk.sizeOf(this.#pathOf(place))) ?? 0;
    return bytes;
  }

  async #noteSizesIfDue(): Promise<void> {
    const tallies = [...this.#tallies];
    const unnoted = sum(tallies, ([subfolder, { digest, bytes }]) =>
      this.#noted.bytesOf(subfolder, digest.text) === bytes ? 0 : digest.count,
    );
    if (unnoted <= LIMITS.unnotedShards) return;
    await this.#noted.save(
      Object.fromEntries(tallies.map(([subfolder, { digest, bytes }]) => [subfolder, { digest: digest.text, bytes }])),
    );
  }

  async #drop(place: Place): Promise<void> {
    const bytes = await this.disk.sizeOf(this.#pathOf(place));
    await this.disk.remove(this.#pathOf(place));
    if (bytes !== undefined) return this.#note(place, bytes, -1);
    // It had vanished, so its size is not known. The tally no longer fits the names, and the next reading measures again.
    const tally = this.#tallies.get(place.subfolder);
    tally?.deletedAt.delete(place.name);
    if (tally) tally.stamp = undefined;
  }

  #note(place: Place, bytes: number, change: 1 | -1): void {
    ensure(this.#tallies, place.subfolder, () => new Tally()).note(place, bytes, change);
    this.#firstDeletedAt = Math.min(this.#firstDeletedAt, place.deletedAt ?? Infinity);
  }

  #deletedPlaceOf(name: ShardName): Place | undefined {
    if (this.#firstDeletedAt === Infinity) return undefined;
    for (const subfolder of [DELETED, nestedSubfolderOf(prefixOf(name))]) {
      const deletedAt = this.#tallies.get(subfolder)?.deletedAt.get(name);
      if (deletedAt !== undefined) return { subfolder, name, deletedAt };
    }
    return undefined;
  }

  /** Where the shard is, if it is anywhere. */
  #placeOf(name: ShardName): Place {
    return this.#deletedPlaceOf(name) ?? livePlaceOf(name);
  }

  #pathOf(place: Place): string {
    return join(this.folder, fileOf(place));
  }
}
