import { createHash, createHmac, hash } from 'node:crypto';
import { KiB } from '../base/bytes.js';
import type { ChunkId, PackId } from '../base/ids.js';

export const SECRET_BYTES = 32;

/** Each use of a hash, MAC or signature has its own tag, so that none can stand in for another. */
export function tagged(tag: string): Buffer {
  return Buffer.from(`dibs/1/${tag}\0`);
}

export function taggedHash(tag: string, data: Uint8Array): Buffer {
  return createHash('sha256').update(tagged(tag)).update(data).digest();
}

export function mac(key: Uint8Array, data: Uint8Array): Buffer {
  return createHmac('sha256', key).update(data).digest();
}

/** The keys that come from the owner's secret. */
export interface DerivedKeys {
  /** Ids of file chunks. */
  data: Uint8Array;
  /** Ids of listing and catalog chunks, so that no file can pose as one. */
  listing: Uint8Array;
  shard: Uint8Array;
  chunker: Uint8Array;
}

export function deriveKeys(secret: Uint8Array): DerivedKeys {
  const derive = (use: string): Uint8Array => new Uint8Array(mac(secret, tagged(`key/${use}`)));
  return { data: derive('data'), listing: derive('listing'), shard: derive('shard'), chunker: derive('chunker') };
}

const BLOCK_BYTES = 64;
const SMALL_CHUNK_BYTES = 64 * KiB;
/** What the two hashes of an HMAC take in. Each starts with the key of the last small chunk, padded. */
const inner = Buffer.alloc(BLOCK_BYTES + SMALL_CHUNK_BYTES);
const outer = Buffer.alloc(BLOCK_BYTES + 32);
let paddedKey: Uint8Array | undefined;

/** HMAC-SHA-256. For a small chunk, an `Hmac` object costs more to make and to collect than the hashing does. */
export function chunkIdOf(key: Uint8Array, chunk: Uint8Array): ChunkId {
  if (chunk.length > SMALL_CHUNK_BYTES || key.length > BLOCK_BYTES)
    return createHmac('sha256', key).update(chunk).digest('hex') as ChunkId;
  for (let at = 0; key !== paddedKey && at < BLOCK_BYTES; at++) {
    inner[at] = (key[at] ?? 0) ^ 0x36;
    outer[at] = (key[at] ?? 0) ^ 0x5c;
  }
  paddedKey = key;
  // `fill` serves as a fast copy here: from shared memory, `set` copies byte by byte.
  if (chunk.length > 0) inner.fill(chunk, BLOCK_BYTES, BLOCK_BYTES + chunk.length);
  const input = new Uint8Array(inner.buffer, 0, BLOCK_BYTES + chunk.length);
  outer.write(hash('sha256', input, 'binary'), BLOCK_BYTES, 'latin1');
  return hash('sha256', outer) as ChunkId;
}

export function packIdOf(sealed: Uint8Array): PackId {
  return createHash('sha256').update(sealed).digest('hex') as PackId;
}
