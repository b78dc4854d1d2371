import type { z } from 'zod';
import { decodeRecord, FORMAT_VERSION } from './records.js';

// The cache has three records for each pack, and a terabyte has 110,000 packs. To decode and check each as if it came from a
// stranger would take most of a start or a prune. These were checked when they were written, and the cache's checksum
// covers them. So the plain kinds of CBOR that they use are read here, five times faster.

const MAJOR = { count: 0, bytes: 2, text: 3, list: 4, map: 5, simple: 7 };
const SIMPLE = { false: 20, true: 21, float64: 27 };

/** The record has something that only the full decoder reads. */
class Unusual extends Error {}

class QuickReader {
  at = 0;
  readonly #text: string;

  constructor(private readonly bytes: Buffer) {
    this.#text = bytes.toString('latin1');
  }

  value(): unknown {
    const first = this.bytes[this.#take(1)]!;
    const [major, minor] = [first >> 5, first & 31];
    if (major === MAJOR.simple) return this.#simple(minor);
    const count = minor < 24 ? minor : this.#number(minor);
    if (major === MAJOR.count) return count;
    if (major === MAJOR.text) return this.#text.slice(this.#take(count), this.at);
    if (major === MAJOR.bytes) return this.bytes.subarray(this.#take(count), this.at);
    if (major === MAJOR.list) {
      const items: unknown[] = [];
      while (items.length < count) items.push(this.value());
      return items;
    }
    if (major !== MAJOR.map) throw new Unusual();
    const fields: Record<string, unknown> = {};
    for (let left = count; left > 0; left--) fields[this.value() as string] = this.value();
    return fields;
  }

  #number(minor: number): number {
    if (minor < 27) return this.bytes.readUIntBE(this.#take(1 << (minor - 24)), 1 << (minor - 24));
    if (minor > 27) throw new Unusual();
    return this.bytes.readUInt32BE(this.#take(4)) * 2 ** 32 + this.bytes.readUInt32BE(this.#take(4));
  }

  #simple(minor: number): boolean | number {
    if (minor === SIMPLE.float64) return this.bytes.readDoubleBE(this.#take(8));
    if (minor !== SIMPLE.false && minor !== SIMPLE.true) throw new Unusual();
    return minor === SIMPLE.true;
  }

  /** Returns where so many bytes start, and moves past them. */
  #take(length: number): number {
    const start = this.at;
    this.at += length;
    if (this.at > this.bytes.length) throw new Unusual();
    return start;
  }
}

/**
 * Like `decodeRecord`, for a record from the cache whose text is ASCII. Bytes in the result are views of the input.
 * @param schema It must change nothing, since it is used only on a record that is unusual.
 */
export function decodeCached<T>(schema: z.ZodType<T>, bytes: Buffer): T {
  try {
    const reader = new QuickReader(bytes);
    const record = reader.value() as { v?: unknown };
    if (record.v === FORMAT_VERSION && reader.at === bytes.length) return record as T;
  } catch (error) {
    if (!(error instanceof Unusual)) throw error;
  }
  return decodeRecord(schema, bytes, 'The cache');
}
