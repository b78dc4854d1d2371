import { timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { asBuffer, fromHex, sameBytes, toHex } from '../base/bytes.js';
import { FormatError } from '../base/errors.js';
import type { LayoutId, PackId, ShardName } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { bytesSchema, decodeRecord, encodeRecord } from '../base/records.js';
import { mac, taggedHash } from '../crypto/hashes.js';
import { merkleRoot } from '../crypto/merkle.js';

/** k data shards and m parity shards. */
export interface Code {
  k: number;
  m: number;
}

/** One way of coding one pack. */
export interface Layout extends Code {
  id: LayoutId;
  pack: PackId;
  packBytes: number;
}

export interface ShardHeader {
  name: ShardName;
  layout: Layout;
  index: number;
  /** The Merkle root of this shard's body. */
  root: Buffer;
  /** The header as stored. */
  bytes: Buffer;
}

export const MAX_PARITY = 6;
const MAGIC = Buffer.from('DIBS');
/**
 * A shard's name is a hash of its header, this number included. Repair must rebuild shards under the same names, so the
 * number stays as it is when FORMAT_VERSION grows.
 */
const HEADER_VERSION = 1;
const PREFIX_BYTES = MAGIC.length + 2;
const MAC_BYTES = 32;

const hashSchema = bytesSchema.refine((bytes) => bytes.length === 32);
const layoutSchema = z
  .object({
    pack: hashSchema,
    length: z.int().min(1).max(LIMITS.packBytes),
    k: z.int().min(1).max(24),
    m: z.int().min(0).max(MAX_PARITY),
    roots: z.array(hashSchema),
  })
  .refine(({ k, m, roots }) => roots.length === k + m);

export const SHARD_NAME = /^[0-9a-f]{32}\.[12]?\d$/;

export function shardName(layout: LayoutId, index: number): ShardName {
  return `${layout}.${index}` as ShardName;
}

export function splitName(name: ShardName): { layout: LayoutId; index: number } {
  return { layout: name.slice(0, 32) as LayoutId, index: Number(name.slice(33)) };
}

/** The size of each shard's body. It is a multiple of 8, which the Reed-Solomon binding requires. */
export function bodyBytesOf({ packBytes, k }: Pick<Layout, 'packBytes' | 'k'>): number {
  return Math.ceil(packBytes / k / 8) * 8;
}

/** The size of one shard with its header, to within a few bytes and never less. */
export function shardBytesOf(layout: Pick<Layout, 'packBytes' | 'k' | 'm'>): number {
  return bodyBytesOf(layout) + 110 + 34 * (layout.k + layout.m);
}

/** The header of every shard of a layout. They differ only in their last byte, the index. */
export function buildHeaders(layout: Omit<Layout, 'id'>, roots: Uint8Array[], macKey: Uint8Array): Buffer[] {
  const record = encodeRecord({
    v: HEADER_VERSION,
    pack: fromHex(layout.pack),
    length: layout.packBytes,
    k: layout.k,
    m: layout.m,
    roots,
  });
  const prefix = Buffer.concat([MAGIC, Buffer.of(record.length >> 8, record.length & 0xff)]);
  const shared = Buffer.concat([prefix, record, mac(macKey, record)]);
  return roots.map((_, index) => Buffer.concat([shared, Buffer.of(index)]));
}

/** The bytes of the header that `data` starts with, without a look at what they say. @throws FormatError */
export function headerAtStartOf(data: Uint8Array): Buffer {
  const bytes = asBuffer(data);
  const recordEnd = bytes.length >= PREFIX_BYTES ? PREFIX_BYTES + bytes.readUInt16BE(MAGIC.length) : Infinity;
  const end = recordEnd + MAC_BYTES + 1;
  if (end > Math.min(bytes.length, LIMITS.shardHeaderBytes) || !sameBytes(bytes.subarray(0, MAGIC.length), MAGIC)) {
    throw new FormatError('The shard has no valid header.');
  }
  return bytes.subarray(0, end);
}

/**
 * Reads the header at the start of `data`, which takes no key. The owner passes `macKey` to check that it wrote it.
 * @throws FormatError
 */
export function parseHeader(data: Uint8Array, macKey?: Uint8Array): ShardHeader {
  const bytes = headerAtStartOf(data);
  const end = bytes.length;
  const recordEnd = end - MAC_BYTES - 1;
  const record = bytes.subarray(PREFIX_BYTES, recordEnd);
  if (macKey && !timingSafeEqual(mac(macKey, record), bytes.subarray(recordEnd, end - 1))) {
    throw new FormatError("The shard's header was not written by its owner.");
  }
  const { pack, length, k, m, roots } = decodeRecord(layoutSchema, record, 'The shard');
  const index = bytes[end - 1]!;
  const root = roots[index];
  if (!root) throw new FormatError("The shard's index is out of range.");
  const id = toHex<LayoutId>(taggedHash('layout', bytes.subarray(0, end - 1)).subarray(0, 16));
  const layout = { id, pack: toHex<PackId>(pack), packBytes: length, k, m };
  return { name: shardName(id, index), layout, index, root, bytes };
}

/** Checks all of a shard but the bytes of its body. @throws FormatError */
export function checkShardOutline(name: ShardName, shard: Uint8Array): ShardHeader {
  const header = parseHeader(shard);
  if (header.name !== name || shard.length !== header.bytes.length + bodyBytesOf(header.layout))
    throw new FormatError(`The shard ${name} is damaged.`);
  return header;
}

/**
 * A shard's name fixes every byte of it: the name is a hash of the header, which has the Merkle root of the body.
 * @throws FormatError unless `shard` is exactly the shard of that name.
 */
export function checkShard(name: ShardName, shard: Uint8Array): ShardHeader {
  const header = checkShardOutline(name, shard);
  if (!sameBytes(merkleRoot(shard.subarray(header.bytes.length)), header.root))
    throw new FormatError(`The shard ${name} is damaged.`);
  return header;
}
