import { fromHex } from '../../base/bytes.js';
import type { ChunkId } from '../../base/ids.js';
import { checkRefs, REF_BYTES } from '../format/content.js';

const FULLEST = 0.8;
const STATE = { free: 0, wanted: 1, found: 2 } as const;

/**
 * The chunks that snapshots need, in 11 bytes each. A terabyte has four million, and to look each up in the cache would take
 * a minute. Only the first eight bytes of an id are kept. Two ids that share those look like one chunk that is stored twice,
 * so the caller must settle that case by the whole ids.
 */
export class WantedChunks {
  #size = 0;
  #found = 0;
  /** A hash table with linear probing. Each slot has two words here, and one state. */
  #words: Int32Array;
  #states: Uint8Array;

  constructor(expected: number) {
    const slots = Math.ceil(expected / FULLEST) + 64;
    this.#words = new Int32Array(2 * slots);
    this.#states = new Uint8Array(slots);
  }

  get areAllFound(): boolean {
    return this.#found === this.#size;
  }

  add(id: ChunkId): void {
    const bytes = fromHex(id);
    this.#add(bytes.readInt32LE(0), bytes.readInt32LE(4));
  }

  addRefs(refs: Buffer): void {
    checkRefs(refs);
    for (let at = 0; at < refs.length; at += REF_BYTES) {
      const first = refs.readInt32LE(at);
      const second = refs.readInt32LE(at + 4);
      const isHole = first === 0 && second === 0 && refs.subarray(at, at + 32).every((byte) => byte === 0);
      if (!isHole) this.#add(first, second);
    }
  }

  /** Notes that the id which starts at this place of `bytes` is stored, and says whether it is wanted. */
  find(bytes: Buffer, at: number): 'unwanted' | 'first time' | 'again' {
    const slot = this.#slotOf(bytes.readInt32LE(at), bytes.readInt32LE(at + 4));
    if (this.#states[slot] === STATE.free) return 'unwanted';
    if (this.#states[slot] === STATE.found) return 'again';
    this.#states[slot] = STATE.found;
    this.#found++;
    return 'first time';
  }

  wasFound(id: ChunkId): boolean {
    const bytes = fromHex(id);
    return this.#states[this.#slotOf(bytes.readInt32LE(0), bytes.readInt32LE(4))] === STATE.found;
  }

  /** Takes back all that `find` has noted. */
  forgetFinds(): void {
    const states = this.#states;
    for (let slot = 0; this.#found > 0 && slot < states.length; slot++) if (states[slot]) states[slot] = STATE.wanted;
    this.#found = 0;
  }

  /** The slot that has these words, or else the free one where they belong. */
  #slotOf(first: number, second: number): number {
    const words = this.#words;
    const states = this.#states;
    let slot = (first >>> 0) % states.length;
    while (states[slot] !== STATE.free && (words[2 * slot] !== first || words[2 * slot + 1] !== second))
      slot = slot + 1 === states.length ? 0 : slot + 1;
    return slot;
  }

  #add(first: number, second: number): void {
    const slot = this.#slotOf(first, second);
    if (this.#states[slot] !== STATE.free) return;
    this.#words[2 * slot] = first;
    this.#words[2 * slot + 1] = second;
    this.#states[slot] = STATE.wanted;
    this.#size++;
    // That takes many more chunks than the catalog had at the start.
    if (this.#size > 0.9 * this.#states.length) this.#grow();
  }

  #grow(): void {
    const [words, states] = [this.#words, this.#states];
    this.#words = new Int32Array(2 * words.length);
    this.#states = new Uint8Array(2 * states.length);
    this.#size = 0;
    this.#found = 0;
    for (const [slot, state] of states.entries()) if (state) this.#add(words[2 * slot]!, words[2 * slot + 1]!);
  }
}
