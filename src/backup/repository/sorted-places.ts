import { inSlices } from '../../base/concurrency.js';
import { Column } from '../../base/id-table.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { type ChunkTable, ROW_BYTES } from '../format/pack-format.js';

/** Where a chunk is stored: a pack, and the chunk's row in the table of that pack. */
export interface ChunkLocation {
  pack: PackId;
  position: number;
}

export interface ManyPacks {
  ids: readonly PackId[];
  chunkCount: number;
  tableOf(pack: PackId): ChunkTable;
}

const ID_WORDS = 8;
const PACKS_IN_SLICE = 200;
/** Chunks are sorted by the first twelve bits of their ids. */
const BUCKETS = 2 ** 12;

/** The chunks whose ids start alike, in 40 bytes each: the id, the pack's place in a list, and the position. */
class Bucket {
  readonly #words = new Column();
  #end = 0;

  add({ bytes }: ChunkTable, position: number, packAt: number): void {
    for (let word = 0; word < ID_WORDS; word++)
      this.#words.set(this.#end++, bytes.readInt32BE(position * ROW_BYTES + 4 * word));
    this.#words.set(this.#end++, packAt);
    this.#words.set(this.#end++, position);
  }

  placesIn(packs: readonly PackId[]): Map<ChunkId, ChunkLocation[]> {
    const places = new Map<ChunkId, ChunkLocation[]>();
    const bytes = Buffer.alloc(4 * ID_WORDS);
    for (let at = 0; at < this.#end; at += ID_WORDS + 2) {
      for (let word = 0; word < ID_WORDS; word++) bytes.writeInt32BE(this.#words.get(at + word), 4 * word);
      const id = bytes.toString('hex') as ChunkId;
      const place = { pack: packs[this.#words.get(at + ID_WORDS)]!, position: this.#words.get(at + ID_WORDS + 1) };
      places.set(id, [...(places.get(id) ?? []), place]);
    }
    return places;
  }
}

/**
 * The places of all chunks in these packs: a bucket at a time, in the order of their ids. To keep its
 * memory small, it goes through the tables several times, for a part of the ids each time.
 */
export async function* sortedPlacesOf(packs: ManyPacks): AsyncGenerator<Map<ChunkId, ChunkLocation[]>> {
  const bucketsInPass = Math.ceil(BUCKETS / Math.ceil((packs.chunkCount + 1) / LIMITS.chunksInSort));
  for (let first = 0; first < BUCKETS; first += bucketsInPass) {
    const buckets: (Bucket | undefined)[] = [];
    for await (const slice of inSlices(packs.ids.entries(), PACKS_IN_SLICE)) {
      for (const [packAt, pack] of slice) {
        const table = packs.tableOf(pack);
        for (let position = 0; position < table.count; position++) {
          const at = (table.bytes.readUInt16BE(position * ROW_BYTES) >> 4) - first;
          if (at >= 0 && at < bucketsInPass) (buckets[at] ??= new Bucket()).add(table, position, packAt);
        }
      }
    }
    for (const bucket of buckets) if (bucket) yield bucket.placesIn(packs.ids);
  }
}
