import { z } from 'zod';
import { asBuffer, fromHex, MiB, sameBytes } from '../../base/bytes.js';
import { sum } from '../../base/collections.js';
import { FormatError } from '../../base/errors.js';
import type { ChunkId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { PACK_KINDS, type PackKind } from '../../base/pack-store.js';
import {
  bytesSchema,
  checkVersion,
  countSchema,
  decodeRecord,
  encodeRecord,
  FORMAT_VERSION,
  NewerFormat,
} from '../../base/records.js';
import { chunkIdOf, type DerivedKeys } from '../../crypto/hashes.js';
import { discard } from '../../platform/memory.js';
import { decompressInto } from './zstd.js';

const MAGIC = Buffer.from('DIBP');
const HEADER_BYTES = 14;
export const ROW_BYTES = 36;
/** The most that a pack may decompress to. Without it, a few megabytes of frames could expand to 16 GiB. */
const MAX_RAW_BYTES = 256 * MiB;

/** The chunks of a pack, in order: for each, 32 bytes of id and 4 of length. */
export class ChunkTable {
  readonly count: number;

  constructor(readonly bytes: Buffer) {
    this.count = bytes.length / ROW_BYTES;
    if (!Number.isInteger(this.count) || this.count > LIMITS.chunksInPack)
      throw new FormatError("A pack's table is damaged.");
  }

  static row(id: ChunkId, length: number): Buffer {
    const row = Buffer.allocUnsafe(ROW_BYTES);
    fromHex(id).copy(row);
    row.writeUInt32BE(length, 32);
    return row;
  }

  idAt(position: number): ChunkId {
    return this.bytes.toString('hex', position * ROW_BYTES, position * ROW_BYTES + 32) as ChunkId;
  }

  lengthAt(position: number): number {
    return this.bytes.readUInt32BE(position * ROW_BYTES + 32);
  }
}

/** One zstd frame, and the rows of the chunks in it. */
export interface Frame {
  compressed: Uint8Array;
  rows: Uint8Array;
}

/** Padmé: rounds up so that the size gives away few bits, at a cost of at most 12%, and 3% above 64 KiB. */
export function padme(length: number): number {
  const exponent = Math.floor(Math.log2(length));
  const step = 2 ** (exponent - Math.floor(Math.log2(exponent)) - 1);
  return Math.ceil(length / step) * step;
}

const tableSchema = z.object({ frames: z.array(z.tuple([countSchema, countSchema])), chunks: bytesSchema });

/** @param allocate Gives memory of that size, in any state. */
export function buildPack(kind: PackKind, frames: readonly Frame[], allocate: (bytes: number) => Buffer): Buffer {
  const table = encodeRecord({
    frames: frames.map(({ compressed, rows }) => [compressed.length, rows.length / ROW_BYTES]),
    chunks: Buffer.concat(frames.map(({ rows }) => rows)),
  });
  const frameBytes = sum(frames, ({ compressed }) => compressed.length);
  const pack = allocate(padme(HEADER_BYTES + frameBytes + table.length));
  MAGIC.copy(pack);
  pack.writeUInt8(FORMAT_VERSION, 4);
  pack.writeUInt8(PACK_KINDS.indexOf(kind), 5);
  pack.writeUInt32BE(frameBytes, 6);
  pack.writeUInt32BE(table.length, 10);
  let at = HEADER_BYTES;
  for (const part of [...frames.map(({ compressed }) => compressed), table]) {
    pack.set(part, at);
    at += part.length;
  }
  return pack.fill(0, at);
}

interface FrameSpan {
  compressed: Buffer;
  rawBytes: number;
}

/** Reads the chunks of an opened pack, one frame at a time, and checks each against its id. */
export class PackReader {
  readonly kind: PackKind;
  readonly table: ChunkTable;
  readonly #locations: { frame: FrameSpan; at: number }[] = [];
  readonly #key: Uint8Array;
  /** The frame that was decompressed last. */
  #raw = Buffer.alloc(0);
  #frameInRaw: FrameSpan | undefined;

  /** @throws FormatError */
  constructor(plain: Uint8Array, keys: DerivedKeys) {
    const pack = asBuffer(plain);
    const damaged = new FormatError('A pack is damaged: its parts do not add up.');
    if (pack.length < HEADER_BYTES || !sameBytes(pack.subarray(0, 4), MAGIC)) throw damaged;
    checkVersion(pack[4], 'A pack');
    const kind = PACK_KINDS[pack[5]!];
    if (!kind) throw new NewerFormat('A pack');
    const tableAt = HEADER_BYTES + pack.readUInt32BE(6);
    const { frames, chunks } = decodeRecord(
      tableSchema,
      pack.subarray(tableAt, tableAt + pack.readUInt32BE(10)),
      'A pack',
    );
    this.table = new ChunkTable(chunks);
    const addsUp = sum(frames, ([bytes]) => bytes) === tableAt - HEADER_BYTES;
    if (!addsUp || sum(frames, ([, count]) => count) !== this.table.count) throw damaged;
    this.kind = kind;
    this.#key = kind === 'data' ? keys.data : keys.listing;
    let at = HEADER_BYTES;
    let rawBytes = 0;
    for (const [bytes, count] of frames) {
      const frame = { compressed: pack.subarray(at, at + bytes), rawBytes: 0 };
      at += bytes;
      for (let left = count; left > 0; left--) {
        const length = this.table.lengthAt(this.#locations.length);
        if (length > LIMITS.chunkBytes) throw damaged;
        this.#locations.push({ frame, at: frame.rawBytes });
        frame.rawBytes += length;
      }
      rawBytes += frame.rawBytes;
      if (frame.rawBytes > LIMITS.frameBytes || rawBytes > MAX_RAW_BYTES) throw damaged;
    }
  }

  /** Frees its memory at once. */
  close(): void {
    discard(this.#raw);
    this.#frameInRaw = undefined;
  }

  /**
   * The bytes are good until the next call.
   * @throws FormatError unless the chunk at that position has that id.
   */
  chunkAt(position: number, id: ChunkId = this.table.idAt(position)): Buffer {
    const location = this.#locations[position];
    if (!location) throw new FormatError(`A pack does not have the chunk ${id}.`);
    if (this.#frameInRaw !== location.frame) {
      const { rawBytes, compressed } = location.frame;
      if (this.#raw.length < rawBytes) this.#raw = Buffer.allocUnsafeSlow(LIMITS.frameBytes);
      this.#frameInRaw = undefined;
      decompressInto(this.#raw.subarray(0, rawBytes), compressed);
      this.#frameInRaw = location.frame;
    }
    const chunk = this.#raw.subarray(location.at, location.at + this.table.lengthAt(position));
    if (chunkIdOf(this.#key, chunk) !== id) throw new FormatError(`The chunk ${id} does not match its id.`);
    return chunk;
  }
}
