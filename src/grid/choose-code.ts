import { sum } from '../base/collections.js';
import { LIMITS } from '../base/limits.js';
import type { PackKind } from '../base/pack-store.js';
import type { Random } from '../base/random.js';
import { type Code, MAX_PARITY, shardBytesOf } from '../erasure/shard.js';
import type { GridSettings } from './settings.js';

type CodeSettings = Pick<GridSettings, 'redundantPieces' | 'dataPieces'>;

/**
 * The k and m for this number of holders, with one shard at each. The parity m is a third of the holders or
 * `redundantPieces`, whichever is more, as far as the limits and `dataPieces` allow.
 */
export function codeFor(holders: number, kind: PackKind, { redundantPieces, dataPieces }: CodeSettings): Code {
  const n = Math.min(holders, LIMITS.shardsInPack);
  const capParity = (parity: number): number => Math.min(parity, n - 1, MAX_PARITY);
  const usualParity = capParity(Math.max(redundantPieces, Math.ceil(n / 3)));
  const k = dataPieces === undefined ? n - usualParity : Math.min(dataPieces, n - capParity(redundantPieces));
  const m = Math.min(usualParity, n - k);
  // If one holder more is lost than data packs can bear, the user must still be able to learn which files are gone. So
  // packs of listings and of the catalog trade one data shard for one more parity shard.
  return kind !== 'data' && k > 1 && m < MAX_PARITY ? { k: k - 1, m: m + 1 } : { k, m };
}

/** The code with the most shards for which enough holders have room. Undefined if no holder has room. */
export function codeThatFits(
  rooms: readonly number[],
  packBytes: number,
  kind: PackKind,
  settings: CodeSettings,
): Code | undefined {
  const roomiest = [...rooms].sort((a, b) => b - a);
  for (let n = Math.min(roomiest.length, LIMITS.shardsInPack); n > 0; n--) {
    const code = codeFor(n, kind, settings);
    if (roomiest[code.k + code.m - 1]! >= shardBytesOf({ ...code, packBytes })) return code;
  }
  return undefined;
}

/**
 * Draws `count` items, each with a chance in proportion to its weight, as far as chances of at most 1 allow.
 * Drawing one at a time would favour the light ones, and small holders would fill first.
 */
export function drawByWeight<T>(
  items: readonly T[],
  count: number,
  weightOf: (item: T) => number,
  random: Random,
): T[] {
  const rest = items.map((item) => ({ item, weight: Math.max(1, weightOf(item)) })).sort((a, b) => b.weight - a.weight);
  const drawn: T[] = [];
  let total = sum(rest, ({ weight }) => weight);
  // An item whose chance would be 1 or more is always drawn.
  while (drawn.length < count && rest[0] && rest[0].weight * (count - drawn.length) >= total) {
    const { item, weight } = rest.shift()!;
    drawn.push(item);
    total -= weight;
  }
  // The rest is systematic sampling: lay the weights end to end, and draw the items under evenly spaced points.
  const step = total / (count - drawn.length);
  let next = random.fraction() * step;
  for (const { item, weight } of shuffled(rest, random)) {
    if (next < weight && drawn.length < count) {
      drawn.push(item);
      next += step;
    }
    next -= weight;
  }
  return shuffled(drawn, random);
}

function shuffled<T>(items: readonly T[], random: Random): T[] {
  const keyed = items.map((item) => ({ item, key: random.fraction() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}
