import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { optionalModule } from '../../platform/native-modules.js';

/** One build of the zstd library. Each call returns how much it wrote, and throws rather than write past `target`. */
export interface ZstdCodec {
  compress(target: Uint8Array, raw: Uint8Array, level: number): number;
  decompress(target: Uint8Array, frame: Uint8Array): number;
}

interface NativeBinding {
  CCtx: new () => Pick<ZstdCodec, 'compress'>;
  DCtx: new () => Pick<ZstdCodec, 'decompress'>;
}

/** Undefined where the native module was not built. */
export function nativeZstd(): ZstdCodec | undefined {
  const binding = optionalModule<NativeBinding>('zstd-napi');
  if (!binding) return undefined;
  const [compressor, decompressor] = [new binding.CCtx(), new binding.DCtx()];
  return {
    compress: (target, raw, level) => compressor.compress(target, raw, level),
    decompress: (target, frame) => decompressor.decompress(target, frame),
  };
}

/** An address in the WebAssembly's memory. */
type Pointer = number;
/** Where to write and how much room is there; where to read and how much. */
type Areas = [target: Pointer, room: number, source: Pointer, bytes: number];

/** What Emscripten has made of zstd's C interface. */
interface WasmLibrary {
  instantiateWasm(imports: object, onReady: (instance: object) => void): void;
  init(): void;
  HEAPU8: Uint8Array;
  _malloc(bytes: number): Pointer;
  _free(pointer: Pointer): void;
  _ZSTD_isError(result: number): number;
  _ZSTD_createCCtx(): Pointer;
  _ZSTD_createDCtx(): Pointer;
  _ZSTD_compress_usingDict(context: Pointer, ...rest: [...Areas, dictionary: 0, bytes: 0, level: number]): number;
  _ZSTD_decompress_usingDict(context: Pointer, ...rest: [...Areas, dictionary: 0, bytes: 0]): number;
}

declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => object;
};

/** The package's own functions start only asynchronously, and allocate whatever a frame's header claims. This goes below them. */
function loadWasmLibrary(): WasmLibrary {
  const require = createRequire(import.meta.url);
  const folder = dirname(require.resolve('@bokuweb/zstd-wasm'));
  const { Module: library } = require(join(folder, 'zstd.js')) as { Module: WasmLibrary };
  if (library.HEAPU8) return library;
  const code = new WebAssembly.Module(readFileSync(join(folder, 'zstd.wasm')));
  library.instantiateWasm = (imports, onReady) => onReady(new WebAssembly.Instance(code, imports));
  library.init();
  return library;
}

export function wasmZstd(): ZstdCodec {
  const library = loadWasmLibrary();
  const [compressor, decompressor] = [library._ZSTD_createCCtx(), library._ZSTD_createDCtx()];
  const run = (target: Uint8Array, source: Uint8Array, step: (areas: Areas) => number): number => {
    const from = library._malloc(source.length + target.length);
    if (from === 0) throw new RangeError('There is no memory left for zstd');
    try {
      const to = from + source.length;
      library.HEAPU8.set(source, from);
      const written = step([to, target.length, from, source.length]);
      if (library._ZSTD_isError(written)) throw new Error(`zstd gives error ${-written}`);
      target.set(library.HEAPU8.subarray(to, to + written));
      return written;
    } finally {
      library._free(from);
    }
  };
  return {
    compress: (target, raw, level) =>
      run(target, raw, (areas) => library._ZSTD_compress_usingDict(compressor, ...areas, 0, 0, level)),
    decompress: (target, frame) =>
      run(target, frame, (areas) => library._ZSTD_decompress_usingDict(decompressor, ...areas, 0, 0)),
  };
}
