import zstd from 'zstd-napi/binding.js';
import { FormatError, reasonOf } from '../../base/errors.js';

let compressor: zstd.CCtx | undefined;
let decompressor: zstd.DCtx | undefined;

export function compressBound(bytes: number): number {
  return zstd.compressBound(bytes);
}

/** Writes one frame into `target`, and returns its length. */
export function compressInto(target: Uint8Array, raw: Uint8Array, level: number): number {
  compressor ??= new zstd.CCtx();
  return compressor.compress(target, raw, level);
}

/** The frame must fill `target` exactly, so a compression bomb gets no more room than was declared. */
export function decompressInto(target: Uint8Array, frame: Uint8Array): void {
  try {
    decompressor ??= new zstd.DCtx();
    if (decompressor.decompress(target, frame) !== target.length) throw new Error('it is short');
  } catch (cause) {
    throw new FormatError(`A frame of a pack is damaged: ${reasonOf(cause)}.`, { cause });
  }
}
