import { dirname, join } from 'node:path';
import { forEachAtOnce } from '../../base/concurrency.js';
import { type Disk, listFinished } from '../../base/disk.js';
import type { ShardName } from '../../base/ids.js';
import { SHARD_NAME } from '../../erasure/shard.js';

const DELETED = 'deleted';
const LISTS_AT_ONCE = 64;
/**
 * A folder on FAT32 has room for about 13,000 such names. Further deleted shards go into subfolders, where release 0.1.0
 * does not look for them.
 */
const MOST_AT_TOP_OF_DELETED = 8192;
const isSubfolderName = (name: string): boolean => /^[0-9a-f]{2}$/.test(name);

export interface StoredShard {
  bytes: number;
  deletedAt?: number;
  /** It is deleted, and lies in a subfolder of `deleted`. */
  isNested?: boolean;
}

/**
 * One owner's shards as plain files: `<first two digits>/<name>`, or `deleted/[<first two digits>/]<name>~<time>`.
 * The files are the only record, so the count is exact after any crash. The caller makes one change at a time.
 */
export class ShardFiles {
  #shards = new Map<ShardName, StoredShard>();
  #usedBytes = 0;

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {}

  get shards(): ReadonlyMap<ShardName, StoredShard> {
    return this.#shards;
  }

  get usedBytes(): number {
    return this.#usedBytes;
  }

  count(state: 'live' | 'deleted'): number {
    return [...this.#shards.values()].filter(({ deletedAt }) => (deletedAt === undefined) === (state === 'live'))
      .length;
  }

  /**
   * Rebuilds the list from the files. If a crash left a shard there twice, the copy that is found second is removed.
   */
  async rescan(): Promise<void> {
    const found = new Map<ShardName, StoredShard>();
    let usedBytes = 0;
    const listings = new Map((await this.#subfolders()).map((subfolder) => [subfolder, [] as string[]]));
    await forEachAtOnce(listings.keys(), LISTS_AT_ONCE, async (subfolder) => {
      listings.set(subfolder, await listFinished(this.disk, join(this.folder, subfolder)));
    });
    for (const [subfolder, files] of listings) {
      for (const file of files) {
        const [name, time] = file.split('~') as [ShardName, string?];
        const place = time === undefined ? {} : { deletedAt: Number(time), isNested: subfolder !== DELETED };
        const path = this.#pathOf(name, place);
        if (!SHARD_NAME.test(name) || path !== join(this.folder, subfolder, file)) continue;
        if (found.has(name)) {
          await this.disk.remove(path);
          continue;
        }
        const bytes = this.#shards.get(name)?.bytes ?? (await this.disk.sizeOf(path)) ?? 0;
        found.set(name, { bytes, ...place });
        usedBytes += bytes;
      }
    }
    this.#shards = found;
    this.#usedBytes = usedBytes;
  }

  async read(name: ShardName, maxBytes: number): Promise<Buffer | undefined> {
    const shard = this.#shards.get(name);
    return shard && this.disk.read(this.#pathOf(name, shard), maxBytes);
  }

  async write(name: ShardName, bytes: Uint8Array): Promise<void> {
    await this.disk.makeFolder(join(this.folder, name.slice(0, 2)));
    await this.disk.write(this.#pathOf(name), [bytes]);
    const before = this.#shards.get(name);
    this.#shards.set(name, { bytes: bytes.length });
    this.#usedBytes += bytes.length - (before?.bytes ?? 0);
    if (before?.deletedAt !== undefined) await this.disk.remove(this.#pathOf(name, before));
  }

  /**
   * Marks shards as deleted at `deletedAt`, or as live if that is undefined. It skips those that are absent or already
   * in that state.
   */
  async mark(names: readonly ShardName[], deletedAt: number | undefined): Promise<void> {
    const touched = new Set<string>();
    let deleted = this.count('deleted');
    for (const name of names) {
      const shard = this.#shards.get(name);
      if (!shard || (shard.deletedAt === undefined) === (deletedAt === undefined)) continue;
      const from = this.#pathOf(name, shard);
      if ((await this.disk.sizeOf(from)) === undefined) continue;
      const place = { deletedAt, isNested: deletedAt !== undefined && deleted++ >= MOST_AT_TOP_OF_DELETED };
      const digits = name.slice(0, 2);
      for (const subfolder of [DELETED, digits, ...(place.isNested || shard.isNested ? [join(DELETED, digits)] : [])]) {
        if (!touched.has(subfolder)) await this.disk.makeFolder(join(this.folder, subfolder));
        touched.add(subfolder);
      }
      await this.disk.rename(from, this.#pathOf(name, place));
      Object.assign(shard, place);
    }
    for (const subfolder of touched) await this.disk.syncFolder(join(this.folder, subfolder));
  }

  async drop(name: ShardName): Promise<void> {
    const shard = this.#shards.get(name);
    if (!shard) return;
    await this.disk.remove(this.#pathOf(name, shard));
    this.#shards.delete(name);
    this.#usedBytes -= shard.bytes;
  }

  /** The folders are synced, or a power cut could bring the shards back after their room has been given to others. */
  async dropDeletedUpTo(time: number): Promise<void> {
    const touched = new Set<string>();
    for (const [name, shard] of this.#shards) {
      if ((shard.deletedAt ?? Infinity) > time) continue;
      touched.add(dirname(this.#pathOf(name, shard)));
      await this.drop(name);
    }
    for (const folder of touched) await this.disk.syncFolder(folder);
  }

  async dropEmptyFolders(): Promise<void> {
    for (const subfolder of await this.#subfolders()) {
      const path = join(this.folder, subfolder);
      if ((await this.disk.list(path)).length === 0) await this.disk.remove(path);
    }
  }

  /** `deleted` comes last, so that a live copy wins over one that a crash left there. */
  async #subfolders(): Promise<string[]> {
    const nested = (await this.disk.list(join(this.folder, DELETED))).filter(isSubfolderName);
    const live = (await this.disk.list(this.folder)).filter(isSubfolderName);
    return [...live, ...nested.map((name) => join(DELETED, name)), DELETED];
  }

  #pathOf(name: ShardName, { deletedAt, isNested }: Omit<StoredShard, 'bytes'> = {}): string {
    const digits = name.slice(0, 2);
    if (deletedAt === undefined) return join(this.folder, digits, name);
    return join(this.folder, DELETED, isNested ? digits : '', `${name}~${deletedAt}`);
  }
}
