import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { ensure, inBatches } from '../../base/collections.js';
import { isDiskFull } from '../../base/errors.js';
import { makeScratchFolder } from '../repository/scratch-folder.js';

const IN_MEMORY = 8192;
const BATCH = 4096;

/**
 * Lists of items by key. When there are many items they move to scratch files, so that memory stays flat. If the disk
 * is full they stay in memory, because a restore must work even then.
 */
export class Spool<Key, Item> {
  readonly #lists = new Map<Key, { files: string[]; items: Item[] }>();
  #count = 0;
  #files = 0;
  #folder: string | undefined;

  constructor(private readonly scratch: string) {}

  /** In the order of their first items. */
  keys(): Iterable<Key> {
    return this.#lists.keys();
  }

  get keyCount(): number {
    return this.#lists.size;
  }

  /** Returns a promise only when the caller must wait. */
  add(key: Key, item: Item): Promise<void> | undefined {
    ensure(this.#lists, key, () => ({ files: [], items: [] })).items.push(item);
    this.#count++;
    return this.#count >= IN_MEMORY ? this.#spill() : undefined;
  }

  async *batches(key: Key): AsyncGenerator<Item[]> {
    const { files = [], items = [] } = this.#lists.get(key) ?? {};
    for (const file of files) yield deserialize(await readFile(file)) as Item[];
    yield* inBatches(items, BATCH);
  }

  delete(key: Key): void {
    this.#lists.delete(key);
  }

  async close(): Promise<void> {
    if (this.#folder) await rm(this.#folder, { recursive: true, force: true });
  }

  async #spill(): Promise<void> {
    this.#count = 0;
    try {
      this.#folder ??= await makeScratchFolder(this.scratch);
      for (const { files, items } of this.#lists.values()) {
        while (items.length > 0) {
          const file = join(this.#folder, String(this.#files++));
          await writeFile(file, serialize(items.slice(0, BATCH)));
          files.push(file);
          items.splice(0, BATCH);
        }
      }
    } catch (error) {
      if (!isDiskFull(error)) throw error;
    }
  }
}
