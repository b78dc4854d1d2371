import { join } from 'node:path';
import { ensure, sum } from '../base/collections.js';
import { type Disk, listFinished } from '../base/disk.js';
import type { LayoutId, ShardName } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { SHARD_NAME, shardName, splitName } from '../erasure/shard.js';

/**
 * Shards on the owner's own disk, one file each. The outbox has those that wait for a holder. The inbox has those
 * that were fetched while too few holders were online, so that holders need not be online together.
 */
export class ShardSpool {
  /** Includes writes that are under way. */
  usedBytes = 0;
  /** Grows whenever a shard comes or goes. */
  version = 0;
  readonly #sizes = new Map<LayoutId, Map<number, number>>();

  private constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {}

  static async open(folder: string, disk: Disk): Promise<ShardSpool> {
    const spool = new ShardSpool(folder, disk);
    for (const file of await listFinished(disk, folder)) {
      if (SHARD_NAME.test(file)) spool.#recordSize(file as ShardName, (await disk.sizeOf(join(folder, file))) ?? 0);
    }
    return spool;
  }

  /** Oldest first. */
  layouts(): LayoutId[] {
    return [...this.#sizes.keys()];
  }

  indexesOf(layout: LayoutId): number[] {
    return [...(this.#sizes.get(layout)?.keys() ?? [])];
  }

  get count(): number {
    return sum(this.#sizes.values(), ({ size }) => size);
  }

  read(name: ShardName, maxBytes: number = LIMITS.bodyBytes): Promise<Buffer | undefined> {
    return this.disk.read(join(this.folder, name), maxBytes);
  }

  /** Durable on return. */
  async add(name: ShardName, parts: Uint8Array[]): Promise<void> {
    const bytes = sum(parts, (part) => part.length);
    this.usedBytes += bytes;
    try {
      await this.disk.makeFolder(this.folder);
      await this.disk.write(join(this.folder, name), parts);
      this.#recordSize(name, bytes);
    } finally {
      this.usedBytes -= bytes;
    }
  }

  /** Removes the shards with these indexes, or all of the layout. */
  async remove(layout: LayoutId, indexes = this.indexesOf(layout)): Promise<void> {
    const sizes = this.#sizes.get(layout);
    const present = indexes.filter((index) => sizes?.has(index));
    for (const index of present) {
      this.usedBytes -= sizes!.get(index)!;
      sizes!.delete(index);
      this.version++;
    }
    if (sizes?.size === 0) this.#sizes.delete(layout);
    for (const index of present) await this.disk.remove(join(this.folder, shardName(layout, index)));
  }

  #recordSize(name: ShardName, bytes: number): void {
    const { layout, index } = splitName(name);
    const sizes = ensure(this.#sizes, layout, () => new Map<number, number>());
    this.usedBytes += bytes - (sizes.get(index) ?? 0);
    sizes.set(index, bytes);
    this.version++;
  }
}
