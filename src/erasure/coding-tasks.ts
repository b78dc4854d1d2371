import { transferable } from '../base/bytes.js';
import { FormatError } from '../base/errors.js';
import type { PackId, ShardName } from '../base/ids.js';
import type { Task } from '../base/workers.js';
import { packIdOf } from '../crypto/hashes.js';
import { merkleRoot } from '../crypto/merkle.js';
import { discard } from '../platform/memory.js';
import { fillBodies } from './reed-solomon.js';
import { bodyBytesOf, buildHeaders, checkShard, type Code, type Layout, parseHeader } from './shard.js';

const range = (from: number, to: number): number[] => Array.from({ length: to - from }, (_, index) => from + index);

export interface CodedPack {
  headers: Uint8Array[];
  /** The k + m bodies side by side. The first k, cut to length, are the sealed pack. */
  bodies: Uint8Array;
}

/**
 * Codes a sealed pack into shards, and frees `sealed`. The same pack, code and key always give the same shards, so
 * repair can replace a lost shard by coding the pack again.
 */
export const encodePack: Task<{ pack: PackId; sealed: Uint8Array; code: Code; macKey: Uint8Array }, CodedPack> = {
  url: import.meta.url,
  name: 'encodePack',
  transfer: ({ bodies }) => transferable(bodies),
  async run({ pack, sealed, code: { k, m }, macKey }) {
    const layout = { pack, packBytes: sealed.length, k, m };
    const size = bodyBytesOf(layout);
    const bodies = Buffer.allocUnsafeSlow(size * (k + m));
    bodies.set(sealed);
    bodies.fill(0, sealed.length, size * k);
    discard(sealed);
    await fillBodies(layout, bodies, range(0, k), range(k, k + m));
    const roots = range(0, k + m).map((index) => merkleRoot(bodies.subarray(index * size, (index + 1) * size)));
    return { headers: buildHeaders(layout, roots, macKey).map((header) => new Uint8Array(header)), bodies };
  },
};

export interface NamedShard {
  name: ShardName;
  bytes: Uint8Array;
}

export function isWhole({ name, bytes }: NamedShard): boolean {
  try {
    checkShard(name, bytes);
    return true;
  } catch (error) {
    if (error instanceof FormatError) return false;
    throw error;
  }
}

/** Checks a shard, and hands its bytes back. */
export const checkShardTask: Task<NamedShard, { whole: boolean; bytes: Uint8Array }> = {
  url: import.meta.url,
  name: 'checkShardTask',
  transfer: ({ bytes }) => transferable(bytes),
  run: (shard) => ({ whole: isWhole(shard), bytes: shard.bytes }),
};

/** Rebuilds a sealed pack from k checked shards with different indexes, which it takes over. */
export const decodePack: Task<{ layout: Layout; shards: Uint8Array[] }, Uint8Array> = {
  url: import.meta.url,
  name: 'decodePack',
  transfer: ({ buffer }) => [buffer as ArrayBuffer],
  async run({ layout, shards }) {
    const size = bodyBytesOf(layout);
    const sources = shards.map((shard) => parseHeader(shard).index);
    const missing = range(0, layout.k).filter((index) => !sources.includes(index));
    const bodies = Buffer.allocUnsafeSlow(size * (layout.k + (missing.length > 0 ? layout.m : 0)));
    for (const [at, shard] of shards.entries()) bodies.set(shard.subarray(-size), sources[at]! * size);
    discard(...shards);
    await fillBodies(layout, bodies, sources, missing);
    const sealed = bodies.subarray(0, layout.packBytes);
    if (packIdOf(sealed) !== layout.pack) throw new FormatError(`The shards of pack ${layout.pack} do not rebuild it.`);
    return sealed;
  },
};
