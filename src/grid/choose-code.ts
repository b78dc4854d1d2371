import { sum } from '../base/collections.js';
import { LIMITS } from '../base/limits.js';
import type { PackKind } from '../base/pack-store.js';
import type { Random } from '../base/random.js';
import { type Code, MAX_PARITY, shardBytesOf } from '../erasure/shard.js';
import { deviceSizes, marginByDevice, type OnDevice } from './devices.js';
import type { GridSettings } from './settings.js';
import { canSpread } from './site-spread.js';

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
  return codeForKind({ k, m: Math.min(usualParity, n - k) }, kind);
}

/**
 * If one holder more is lost than data packs can bear, the user must still be able to learn which files are gone. So
 * packs of listings and of the catalog trade one data shard for one more parity shard.
 */
function codeForKind({ k, m }: Code, kind: PackKind): Code {
  return kind !== 'data' && k > 1 && m < MAX_PARITY ? { k: k - 1, m: m + 1 } : { k, m };
}

/**
 * The usual code, and then the codes to try if that cannot be spread over the sites. None has less parity. The largest
 * k comes first, since each holder stores one k-th of the data. Where the holders allow it, the parity is raised to k:
 * the largest site can then rebuild a pack by itself, so a restore at home needs no slow line.
 */
function* codesFrom(usual: Code): Generator<Code> {
  yield usual;
  // A user who has asked for no parity gets none.
  for (let k = usual.m > 0 ? usual.k : 0; k > 0; k--) {
    const mostParity = Math.min(Math.max(usual.m, k), MAX_PARITY, LIMITS.shardsInPack - k);
    for (let m = mostParity; m >= usual.m; m--) yield { k, m };
  }
}

/** A holder, as far as the choice of a code goes. */
export interface Space extends OnDevice {
  roomBytes: number;
  site: string;
}

/**
 * The data code for n of these holders, before sites are considered. Where folders share a device it has more parity, so
 * that as many devices can be lost as if each had one folder.
 */
export function usualCode(holders: readonly OnDevice[], n: number, settings: CodeSettings): Code {
  const sizes = deviceSizes(holders);
  if (sizes.length === holders.length) return codeFor(n, 'data', settings);
  const devicesToLose = codeFor(Math.min(n, sizes.length), 'data', settings).m;
  const parity = sum(sizes.slice(0, devicesToLose), (size) => size);
  return codeFor(n, 'data', { ...settings, redundantPieces: Math.max(settings.redundantPieces, parity) });
}

export const withRoomFor = (holders: readonly Space[], code: Code, packBytes: number): Space[] =>
  holders.filter(({ roomBytes }) => roomBytes >= shardBytesOf({ ...code, packBytes }));

/**
 * The code with the most shards for which enough holders have room. If one site would have too many of those shards, it
 * is the first code of `codesFrom` that can be spread, or the usual one if none can. Undefined if no holder has room.
 */
export function codeThatFits(
  holders: readonly Space[],
  packBytes: number,
  kind: PackKind,
  settings: CodeSettings,
): Code | undefined {
  const takersOf = (dataCode: Code): Space[] => withRoomFor(holders, codeForKind(dataCode, kind), packBytes);
  for (let n = Math.min(holders.length, LIMITS.shardsInPack); n > 0; n--) {
    const usual = usualCode(holders, n, settings);
    if (takersOf(usual).length < usual.k + usual.m) continue;
    for (const code of codesFrom(usual)) if (canSpread(takersOf(code), code)) return codeForKind(code, kind);
    return codeForKind(usual, kind);
  }
  return undefined;
}

/** The code of a data pack for holders at these sites, if all have room. */
export function codeForSites(holders: readonly Omit<Space, 'roomBytes'>[], settings: CodeSettings): Code {
  const usual = usualCode(holders, Math.max(1, holders.length), settings);
  return [...codesFrom(usual)].find((code) => canSpread(holders, code)) ?? usual;
}

/** How many devices a code can lose, whichever of these holders get its shards. */
export const marginOfCode = (holders: readonly OnDevice[], { k, m }: Code): number =>
  marginByDevice(holders, k, Math.min(holders.length, k + m));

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
