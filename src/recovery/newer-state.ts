import { UsageError } from '../base/errors.js';
import { parseConfig } from '../config/config.js';
import type { Settings } from '../config/settings.js';
import type { Code } from '../erasure/shard.js';
import { codeFor, codeForSites } from '../grid/choose-code.js';
import type { Root } from '../grid/root.js';
import { siteOf } from '../peer/contracts/sites.js';

/** Undefined if this version cannot read them. */
function settingsOf(root: Root): Settings | undefined {
  try {
    return parseConfig(root.node.config, '').settings;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return undefined;
  }
}

/**
 * The least k and the least m that the root's settings give for so many holders, since its packs may or may not have been
 * coded for their sites. If the settings cannot be read, a code that excuses no holder.
 */
function codeOf(root: Root, holders: number): Code {
  const settings = settingsOf(root);
  if (!settings) return { k: 1, m: 0 };
  const { redundant_pieces: redundantPieces, data_pieces: dataPieces } = settings;
  const usual = codeFor(holders, 'data', { redundantPieces, dataPieces });
  // Release 0.1.0, whose roots name no writer, knows nothing of sites.
  if (!root.writer) return usual;
  // The root does not say which folders share a device, so all at one site are taken to.
  const sites = root.node.peers.map((peer) => ({
    site: siteOf(peer),
    device: peer.kind === 'folder' ? siteOf(peer) : peer.id,
  }));
  return { k: Math.min(usual.k, codeForSites(sites, { redundantPieces, dataPieces }).k), m: usual.m };
}

/**
 * How many holders must answer before the newest protected snapshot is sure to be in a root of theirs. Such a root is
 * at m + 1 holders, so all but m must answer.
 */
export const quorumOf = (root: Root, holders: number): number => holders - codeOf(root, holders).m;

/**
 * Whether so many unheard holders could have a newer state among themselves. The quorum is not enough to deny that: a
 * backup goes on while holders are away, as long as k are there. With a disk and two friends, the code is 1 + 2, and
 * the disk alone is a quorum though it may have lain in a drawer for a year.
 */
export function couldHideNewer(root: Root, holders: number, unheard: number): boolean {
  const { k, m } = codeOf(root, holders);
  return unheard > m || unheard >= k;
}

/**
 * Whether the owner has had the time to give up all the holders with this root, and to go on with a single other one.
 * Any root becomes that old, so this is a reason to wait for a call, and none to warn.
 */
export function mayHaveBeenGivenUp(root: Root, now: number): boolean {
  return Math.abs(now - root.time) > (settingsOf(root)?.['repair.after'] ?? 0);
}

/** Who has vouched for a root being the newest, and who has not. */
export interface Witnesses {
  /** How many holders showed a root. */
  heard: number;
  /** How many answered and had none, as after a new disk. They cannot say what was stored since. */
  empty: number;
  /** The names of those that did not answer. */
  silent: string[];
}

/**
 * The silent holders, if they may have a newer state than `root`, and else none.
 * @param hasAnsweredSince Whether a holder has turned up after the search, with nothing newer.
 */
export function mayHaveNewer(
  { root, witnesses }: { root: Root; witnesses: Witnesses },
  hasAnsweredSince: (name: string) => boolean,
): string[] {
  const { heard, empty, silent } = witnesses;
  const stillSilent = silent.filter((name) => !hasAnsweredSince(name));
  if (stillSilent.length === 0) return [];
  return couldHideNewer(root, heard + empty + silent.length, empty + stillSilent.length) ? stillSilent : [];
}
