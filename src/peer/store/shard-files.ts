import { join } from 'node:path';
import { forEachAtOnce } from '../../base/concurrency.js';
import { type Disk, listFinished } from '../../base/disk.js';
import type { ShardName } from '../../base/ids.js';
import { SHARD_NAME } from '../../erasure/shard.js';

const DELETED = 'deleted';
const LISTS_AT_ONCE = 64;

export interface StoredShard {
  bytes: number;
  deletedAt?: number;
}

/**
 * One owner's shards as plain files: `<first two digits>/<name>`, or `deleted/<name>~<time>`.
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
        const [name, time] = (subfolder === DELETED ? file.split('~') : [file]) as [ShardName, string?];
        const deletedAt = subfolder === DELETED ? Number(time) : undefined;
        const isInPlace = subfolder === DELETED ? file === `${name}~${deletedAt}` : name.startsWith(subfolder);
        if (!isInPlace || !SHARD_NAME.test(name)) continue;
        if (found.has(name)) {
          await this.disk.remove(this.#pathOf(name, deletedAt));
          continue;
        }
        const bytes = this.#shards.get(name)?.bytes ?? (await this.disk.sizeOf(this.#pathOf(name, deletedAt))) ?? 0;
        found.set(name, { bytes, deletedAt });
        usedBytes += bytes;
      }
    }
    this.#shards = found;
    this.#usedBytes = usedBytes;
  }

  async read(name: ShardName, maxBytes: number): Promise<Buffer | undefined> {
    const shard = this.#shards.get(name);
    return shard && this.disk.read(this.#pathOf(name, shard.deletedAt), maxBytes);
  }

  async write(name: ShardName, bytes: Uint8Array): Promise<void> {
    await this.disk.makeFolder(join(this.folder, name.slice(0, 2)));
    await this.disk.write(this.#pathOf(name), [bytes]);
    const before = this.#shards.get(name);
    this.#shards.set(name, { bytes: bytes.length });
    this.#usedBytes += bytes.length - (before?.bytes ?? 0);
    if (before?.deletedAt !== undefined) await this.disk.remove(this.#pathOf(name, before.deletedAt));
  }

  /**
   * Marks shards as deleted at `deletedAt`, or as live if that is undefined. It skips those that are absent or already
   * in that state.
   */
  async mark(names: readonly ShardName[], deletedAt: number | undefined): Promise<void> {
    const touched = new Set<string>();
    for (const name of names) {
      const shard = this.#shards.get(name);
      if (!shard || (shard.deletedAt === undefined) === (deletedAt === undefined)) continue;
      const from = this.#pathOf(name, shard.deletedAt);
      if ((await this.disk.sizeOf(from)) === undefined) continue;
      for (const subfolder of [DELETED, name.slice(0, 2)]) {
        if (!touched.has(subfolder)) await this.disk.makeFolder(join(this.folder, subfolder));
        touched.add(subfolder);
      }
      await this.disk.rename(from, this.#pathOf(name, deletedAt));
      shard.deletedAt = deletedAt;
    }
    for (const subfolder of touched) await this.disk.syncFolder(join(this.folder, subfolder));
  }

  async drop(name: ShardName): Promise<void> {
    const shard = this.#shards.get(name);
    if (!shard) return;
    await this.disk.remove(this.#pathOf(name, shard.deletedAt));
    this.#shards.delete(name);
    this.#usedBytes -= shard.bytes;
  }

  async dropEmptyFolders(): Promise<void> {
    for (const subfolder of await this.#subfolders()) {
      const path = join(this.folder, subfolder);
      if ((await this.disk.list(path)).length === 0) await this.disk.remove(path);
    }
  }

  /** `deleted` comes last, so that a live copy wins over one that a crash left there. */
  async #subfolders(): Promise<string[]> {
    return [...(await this.disk.list(this.folder)).filter((name) => /^[0-9a-f]{2}$/.test(name)), DELETED];
  }

  #pathOf(name: ShardName, deletedAt?: number): string {
    return deletedAt === undefined
      ? join(this.folder, name.slice(0, 2), name)
      : join(this.folder, DELETED, `${name}~${deletedAt}`);
  }
}
