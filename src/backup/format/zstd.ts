import { FormatError, reasonOf } from '../../base/errors.js';
import { nativeZstd, wasmZstd, type ZstdCodec } from './zstd-codecs.js';

let loaded: ZstdCodec | undefined;
const bestCodec = (): ZstdCodec => (loaded ??= nativeZstd() ?? wasmZstd());

/** A frame is never longer than this. It is zstd's own bound, with the margin that it gives to the smallest input. */
export function compressBound(bytes: number): number {
  return bytes + (bytes >>> 8) + 64;
}

/** Writes one frame into `target`, and returns its length. */
export function compressInto(target: Uint8Array, raw: Uint8Array, level: number): number {
  return bestCodec().compress(target, raw, level);
}

/** The frame must fill `target` exactly, so a compression bomb gets no more room than was declared. */
export function decompressInto(target: Uint8Array, frame: Uint8Array, codec = bestCodec()): void {
  try {
    if (codec.decompress(target, frame) !== target.length) throw new Error('it is short');
  } catch (cause) {
    throw new FormatError(`A frame of a pack is damaged: ${reasonOf(cause)}.`, { cause });
  }
}
