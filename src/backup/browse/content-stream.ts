import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { MiB } from '../../base/bytes.js';
import { ensure } from '../../base/collections.js';
import type { DibsError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { HolderWait } from '../../base/pack-store.js';
import { withController } from '../../base/waiting.js';
import { type Content, leavesOf, type ReadListingChunk, wrongSize } from '../format/content.js';
import { PackReader } from '../format/pack-format.js';
import type { ChunkLocation } from '../repository/chunk-index.js';
import { eachPack } from '../repository/each-pack.js';
import { Locator } from '../repository/locator.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';
import { makeScratchFolder } from '../repository/scratch-folder.js';

const OPEN_PACKS = 4;
const PACKS_AHEAD = 2;
const ZEROS = Buffer.alloc(MiB);

export type WriteBytes = (bytes: Uint8Array) => Promise<void>;

/**
 * Reads files in their own order, for `cat` and `--tar`. Each pack is fetched once: one that is needed again after
 * it has left memory waits on disk, still sealed.
 */
export class ContentStream {
  /** How many chunks are still to be read from each pack. The packs are in the order of their first use. */
  readonly #uses = new Map<PackId, number>();
  readonly #fetching = new Map<PackId, Promise<Uint8Array>>();
  readonly #open = new LRUCache<PackId, { reader: PackReader; sealed?: Uint8Array }>({ max: OPEN_PACKS + 1 });
  readonly #spooled = new Set<PackId>();
  readonly #failures = new Map<PackId, DibsError>();
  readonly #locator: Locator;
  #upcoming: Iterator<PackId> | undefined;
  #folder: string | undefined;

  private constructor(
    private readonly repository: Repository,
    readonly read: ReadListingChunk,
    private readonly holderWait: HolderWait,
  ) {
    this.#locator = new Locator(repository, holderWait.signal);
  }

  static use<T>(
    repository: Repository,
    holderWait: HolderWait,
    work: (stream: ContentStream) => Promise<T>,
  ): Promise<T> {
    return repository.keepingPacks(() =>
      withController([holderWait.signal], async ({ signal }) => {
        const stream = new ContentStream(repository, repository.listingReader(signal), { ...holderWait, signal });
        try {
          return await work(stream);
        } finally {
          if (stream.#folder) await rm(stream.#folder, { recursive: true, force: true });
        }
      }),
    );
  }

  /** Call this for all content first, in the order in which it will be copied. */
  async planRead(content: Content): Promise<void> {
    for await (const refs of leavesOf(content, this.read)) {
      for (const { id } of refs) {
        const pack = id && (await this.#locate(id)).pack;
        if (pack) this.#uses.set(pack, (this.#uses.get(pack) ?? 0) + 1);
      }
    }
  }

  /** `write` may keep the bytes that it is given. Holes come as zeros, or not at all. */
  async copy(content: Content, write: WriteBytes, holes: 'zeros' | 'skip' = 'zeros'): Promise<void> {
    for await (const refs of leavesOf(content, this.read)) {
      for (const { id, length } of refs) {
        if (id) await write(await this.#chunk(id, length));
        else if (holes === 'zeros')
          for (let left = length; left > 0; left -= ZEROS.length)
            await write(ZEROS.subarray(0, Math.min(left, ZEROS.length)));
      }
    }
  }

  async #locate(id: ChunkId): Promise<ChunkLocation> {
    const place = await this.#locator.locate(id);
    if (!place) throw new ChunkMissing();
    return place;
  }

  async #chunk(id: ChunkId, length: number): Promise<Buffer> {
    const { pack, position } = await this.#locate(id);
    const { reader } = this.#open.get(pack) ?? (await this.#load(pack));
    const left = (this.#uses.get(pack) ?? 0) - 1;
    this.#uses.set(pack, left);
    if (left === 0) this.#open.delete(pack);
    if (left === 0 && this.#spooled.delete(pack)) await rm(join(this.#folder!, pack));
    const chunk = reader.chunkAt(position, id);
    if (chunk.length !== length) throw wrongSize();
    return Buffer.from(chunk);
  }

  async #load(pack: PackId): Promise<{ reader: PackReader }> {
    const { repository } = this;
    if (this.#failures.has(pack)) throw this.#failures.get(pack)!;
    if (this.#open.size >= OPEN_PACKS) {
      // Every open pack is needed again, so the one used least recently goes to disk, unless it is there already.
      const [oldest] = this.#open.rkeys();
      const { sealed } = this.#open.pop()!;
      if (sealed) {
        this.#folder ??= await makeScratchFolder(repository.scratch);
        await writeFile(join(this.#folder, oldest!), sealed);
      }
      this.#spooled.add(oldest!);
    }
    const spooled = this.#spooled.has(pack);
    const sealed = await (spooled ? readFile(join(this.#folder!, pack)) : this.#fetchAhead(pack));
    const opened = {
      reader: new PackReader(await repository.open(new Uint8Array(sealed)), repository.keys),
      sealed: spooled ? undefined : sealed,
    };
    this.#open.set(pack, opened);
    return opened;
  }

  /** Returns the fetch of `pack`, and starts those of the packs that are needed next. */
  #fetchAhead(pack: PackId): Promise<Uint8Array> {
    this.#upcoming ??= this.#uses.keys();
    while (this.#fetching.size <= PACKS_AHEAD) {
      const next = this.#upcoming.next();
      if (next.done) break;
      this.#fetching.set(next.value, this.#fetch(next.value));
    }
    const fetching = ensure(this.#fetching, pack, () => this.#fetch(pack));
    this.#fetching.delete(pack);
    return fetching;
  }

  #fetch(pack: PackId): Promise<Uint8Array> {
    const { store } = this.repository;
    let sealed: Uint8Array;
    const get = async (): Promise<void> => {
      sealed = await store.get(pack, { signal: this.holderWait.signal });
    };
    const fetching = eachPack(store, [pack], this.holderWait, get).then((failures) => {
      const failure = failures.get(pack);
      if (!failure) return sealed;
      this.#failures.set(pack, failure);
      this.#fetching.delete(pack);
      throw failure;
    });
    fetching.catch(() => undefined); // It is reported when the pack is needed.
    return fetching;
  }
}
