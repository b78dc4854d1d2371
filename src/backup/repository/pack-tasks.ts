import { transferable } from '../../base/bytes.js';
import type { PackId } from '../../base/ids.js';
import type { PackKind } from '../../base/pack-store.js';
import type { Task } from '../../base/workers.js';
import { type DerivedKeys, packIdOf } from '../../crypto/hashes.js';
import { Identity } from '../../crypto/identity.js';
import { discard } from '../../platform/memory.js';
import { buildPack, type Frame, PackReader } from '../format/pack-format.js';
import { compressBound, compressInto } from '../format/zstd.js';

let spare: Buffer | undefined;

/**
 * Takes this thread's spare buffer, or makes one if that is too small or in use. The caller puts it back in `spare`. A
 * new buffer of megabytes costs as much in page faults as it does to encrypt, which is why one is kept.
 */
function borrow(bytes: number): Buffer {
  const buffer = spare && spare.length >= bytes ? spare : Buffer.allocUnsafeSlow(Math.ceil(bytes * 1.2));
  spare = undefined;
  return buffer;
}

export const compressFrame: Task<{ raw: Uint8Array; level: number }, Uint8Array> = {
  url: import.meta.url,
  name: 'compressFrame',
  transfer: (compressed) => transferable(compressed),
  run({ raw, level }) {
    spare = borrow(compressBound(raw.length));
    return new Uint8Array(spare.subarray(0, compressInto(spare, raw, level)));
  },
};

export const sealPack: Task<
  { secretKey: Uint8Array; kind: PackKind; frames: Frame[] },
  { id: PackId; sealed: Uint8Array }
> = {
  url: import.meta.url,
  name: 'sealPack',
  transfer: ({ sealed }) => [sealed.buffer as ArrayBuffer],
  async run({ secretKey, kind, frames }) {
    let borrowed: Buffer | undefined;
    const plain = buildPack(kind, frames, (bytes) => {
      borrowed = borrow(bytes);
      return borrowed.subarray(0, bytes);
    });
    discard(...frames.map(({ compressed }) => compressed));
    const sealed = await (await Identity.read(secretKey)).seal(plain);
    spare = borrowed;
    return { id: packIdOf(sealed), sealed };
  },
};

/** Decrypts a pack, and verifies its signature unless it `isAuthentic`. */
export const openPack: Task<{ secretKey: Uint8Array; sealed: Uint8Array; isAuthentic: boolean }, Uint8Array> = {
  url: import.meta.url,
  name: 'openPack',
  transfer: (plain) => [plain.buffer as ArrayBuffer],
  async run({ secretKey, sealed, isAuthentic }) {
    const identity = await Identity.read(secretKey);
    return isAuthentic
      ? identity.openAuthentic(sealed, 'A pack')
      : identity.open(sealed, 'A pack', () => discard(sealed));
  },
};

/** Checks every chunk of an opened pack, and returns its table. */
export const checkPack: Task<{ plain: Uint8Array; keys: DerivedKeys }, Uint8Array> = {
  url: import.meta.url,
  name: 'checkPack',
  run({ plain, keys }) {
    const reader = new PackReader(plain, keys);
    for (let position = 0; position < reader.table.count; position++) reader.chunkAt(position);
    return new Uint8Array(reader.table.bytes);
  },
};
