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
    const parts = { data: bodies.subarray(0, k * size), parity: bodies.subarray(k * size) };
    await fillBodies(layout, parts, range(0, k), range(k, k + m));
    const roots = range(0, k + m).map((index) => merkleRoot(bodies.subarray(index * size, (index + 1) * size)));
    return { headers: buildHeaders(layout, roots, macKey).map((header) => new Uint8Array(header)), bodies };
  },
};

export interface NamedShard {
  name: ShardName;
  bytes: Uint8Array;
}

export function isWhole({ name, bytes }: NamedShard, check = checkShard): boolean {
  try {
    check(name, bytes);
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

interface CodedShards {
  layout: Layout;
  /** k of them, with different indexes, and each with its header and of the right size. */
  shards: Uint8Array[];
}

/** Undefined if the result does not have the pack's id. */
async function rebuild({ layout, shards }: CodedShards): Promise<Uint8Array | undefined> {
  const size = bodyBytesOf(layout);
  const sources = shards.map((shard) => parseHeader(shard).index);
  const missing = range(0, layout.k).filter((index) => !sources.includes(index));
  const data = Buffer.allocUnsafeSlow(size * layout.k);
  const parity = Buffer.allocUnsafeSlow(missing.length > 0 ? size * layout.m : 0);
  for (const [at, index] of sources.entries()) {
    const body = shards[at]!.subarray(-size);
    if (index < layout.k) data.set(body, index * size);
    else parity.set(body, (index - layout.k) * size);
  }
  await fillBodies(layout, { data, parity }, sources, missing);
  discard(parity);
  const sealed = data.subarray(0, layout.packBytes);
  return packIdOf(sealed) === layout.pack ? sealed : undefined;
}

/**
 * Rebuilds a sealed pack from shards, which it takes over. If that fails, it names the ones that are damaged.
 * @throws FormatError if none is.
 */
export const decodePack: Task<CodedShards, { sealed: Uint8Array } | { damaged: number[] }> = {
  url: import.meta.url,
  name: 'decodePack',
  transfer: (result) => ('sealed' in result ? [result.sealed.buffer as ArrayBuffer] : []),
  async run({ layout, shards }) {
    const sealed = await rebuild({ layout, shards });
    const suspects = sealed ? [] : shards.map((bytes) => ({ ...parseHeader(bytes), bytes }));
    const damaged = suspects.filter((shard) => !isWhole(shard)).map(({ index }) => index);
    discard(...shards);
    if (sealed) return { sealed };
    if (damaged.length > 0) return { damaged };
    throw new FormatError(`The shards of pack ${layout.pack} do not rebuild it.`);
  },
};
