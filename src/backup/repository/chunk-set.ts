import { fromHex } from '../../base/bytes.js';
import type { ChunkId } from '../../base/ids.js';
import { checkRefs, REF_BYTES } from '../format/content.js';
import { type ChunkTable, ROW_BYTES } from '../format/pack-format.js';

const FULLEST = 0.7;
/** The lowest two bits of a slot's second word. A free slot has neither. */
const [WANTED, FOUND] = [1, 2];
const STATE_BITS = WANTED | FOUND;

const wordAt = (bytes: Buffer, at: number): number =>
  bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);

/**
 * A set of chunks, in 12 bytes each. A terabyte has four million, and to look each up in the cache would take a minute. Only
 * 62 bits of an id are kept. Two ids that share those look like one chunk that is stored twice, so a prune settles that case
 * by the whole ids.
 */
export class ChunkSet {
  #size = 0;
  #found = 0;
  /** A hash table with linear probing, and two words for each slot. */
  #words: Int32Array;
  /** It only keeps the compiler from dropping the reads of `#prefetch`. */
  prefetched = 0;

  constructor(expected: number) {
    this.#words = new Int32Array(2 * (Math.ceil(expected / FULLEST) + 64));
  }

  get areAllFound(): boolean {
    return this.#found === this.#size;
  }

  add(id: ChunkId): void {
    const bytes = fromHex(id);
    this.#add(wordAt(bytes, 0), wordAt(bytes, 4));
  }

  addRefs(refs: Buffer): void {
    checkRefs(refs);
    this.#prefetch(refs, REF_BYTES);
    for (let at = 0; at < refs.length; at += REF_BYTES) {
      const [first, second] = [wordAt(refs, at), wordAt(refs, at + 4)];
      if (first !== 0 || second !== 0 || !isHoleAt(refs, at)) this.#add(first, second);
    }
  }

  addTable({ bytes }: ChunkTable): void {
    this.#prefetch(bytes, ROW_BYTES);
    for (let at = 0; at < bytes.length; at += ROW_BYTES) this.#add(wordAt(bytes, at), wordAt(bytes, at + 4));
  }

  /** Whether it has every chunk that these references lead to. */
  hasAll(refs: Buffer): boolean {
    checkRefs(refs);
    this.#prefetch(refs, REF_BYTES);
    for (let at = 0; at < refs.length; at += REF_BYTES) {
      const slot = this.#slotOf(wordAt(refs, at), wordAt(refs, at + 4));
      if (this.#words[slot + 1] === 0 && !isHoleAt(refs, at)) return false;
    }
    return true;
  }

  /**
   * Notes that a pack's chunks are stored, and tells of each that is wanted.
   * @param onWanted `isAgain` means that the chunk seems to have been found before.
   */
  findAll({ bytes, count }: ChunkTable, onWanted: (position: number, isAgain: boolean) => void): void {
    const words = this.#words;
    this.#prefetch(bytes, ROW_BYTES);
    for (let position = 0; position < count; position++) {
      const slot = this.#slotOf(wordAt(bytes, position * ROW_BYTES), wordAt(bytes, position * ROW_BYTES + 4));
      const state = words[slot + 1]! & STATE_BITS;
      if (state === 0) continue;
      words[slot + 1]! |= FOUND;
      if (state === WANTED) this.#found++;
      onWanted(position, state !== WANTED);
    }
  }

  wasFound(id: ChunkId): boolean {
    const bytes = fromHex(id);
    return (this.#words[this.#slotOf(wordAt(bytes, 0), wordAt(bytes, 4)) + 1]! & FOUND) !== 0;
  }

  /** Takes back all that `findAll` has noted. */
  forgetFinds(): void {
    const words = this.#words;
    for (let at = 1; this.#found > 0 && at < words.length; at += 2) words[at]! &= ~FOUND;
    this.#found = 0;
  }

  /** The table is far larger than the processor's cache. In a loop with no branches, it waits for many slots at once. */
  #prefetch(rows: Buffer, rowBytes: number): void {
    let seen = 0;
    for (let at = 0; at < rows.length; at += rowBytes) seen |= this.#words[this.#homeOf(wordAt(rows, at))]!;
    this.prefetched = seen & 1;
  }

  #homeOf(first: number): number {
    return 2 * ((first >>> 1) % (this.#words.length >> 1));
  }

  /** Where the slot starts that has these words, or else the free one where they belong. */
  #slotOf(first: number, second: number): number {
    const words = this.#words;
    let slot = this.#homeOf(first);
    while (words[slot + 1] !== 0 && (words[slot] !== first || ((words[slot + 1]! ^ second) & ~STATE_BITS) !== 0))
      slot = slot + 2 === words.length ? 0 : slot + 2;
    return slot;
  }

  #add(first: number, second: number): void {
    const words = this.#words;
    const slot = this.#slotOf(first, second);
    if (words[slot + 1] !== 0) return;
    words[slot] = first;
    words[slot + 1] = (second & ~STATE_BITS) | WANTED;
    this.#size++;
    // That takes many more chunks than the catalog had at the start.
    if (2 * this.#size > 0.9 * words.length) this.#grow();
  }

  #grow(): void {
    const words = this.#words;
    this.#words = new Int32Array(2 * words.length);
    this.#size = 0;
    this.#found = 0;
    for (let slot = 0; slot < words.length; slot += 2)
      if (words[slot + 1] !== 0) this.#add(words[slot]!, words[slot + 1]!);
  }
}

function isHoleAt(refs: Buffer, at: number): boolean {
  return refs.subarray(at, at + 32).every((byte) => byte === 0);
}
