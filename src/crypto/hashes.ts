import { createHash, createHmac } from 'node:crypto';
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

export function chunkIdOf(key: Uint8Array, chunk: Uint8Array): ChunkId {
  return createHmac('sha256', key).update(chunk).digest('hex') as ChunkId;
}

export function packIdOf(sealed: Uint8Array): PackId {
  return createHash('sha256').update(sealed).digest('hex') as PackId;
}
