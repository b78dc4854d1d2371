import { deadFindersOf } from '../finder/client/dead-finders.js';
import type { Kit } from '../node/kit.js';
import type { NodeWith } from '../node/parts.js';
import type { Peer } from '../peer/contracts/contracts.js';
import type { RootSearchResult } from './find-root.js';
import { mayHaveNewer } from './newer-state.js';

/** What it means for a recovery or a drill that some holders did not answer. */
export interface SilenceJson {
  /** The holders that did not answer. */
  silent: string[];
  /** The holders that did not answer and may have a newer state. Empty if enough answered to rule that out. */
  mayHaveNewer: string[];
  /** The finders that do not answer, or whose relay does not. Silent peers may be online behind them. */
  deadFinders: string[];
}

/**
 * The holders that the kit names, that the root does not, and that did not answer. They may have been dropped since the
 * kit was made. But they may as well have been added after this root was written, and then have all the later ones.
 */
export function unheardInKit(kit: Kit, { root, peers, answered }: RootSearchResult, known: Peer[]): string[] {
  const nodes = kit.peers.filter(({ id }) => !answered.has(id) && !peers.some((peer) => peer.id === id));
  const seen = [...root.node.peers, ...known].flatMap((peer) => (peer.kind === 'folder' ? peer.path : []));
  return [...nodes.map(({ name }) => name), ...kit.folders.filter((path) => !seen.includes(path))];
}

/** Call this once the work is done and the grid is flushed, as holders may have turned up since the search. */
export async function silenceAfter(
  found: RootSearchResult | undefined,
  { grid, finders }: NodeWith<'finders' | 'grid'>,
  signal: AbortSignal,
): Promise<SilenceJson> {
  const asked = found?.silent ?? grid.view.holders.map(({ name }) => name);
  const silent = asked.filter((name) => !grid.view.isConnectedTo(name));
  // A latecomer whose root is not the adopted one shows as a conflict. It has then confirmed nothing.
  const hasAnsweredSince = (name: string): boolean => grid.view.isConnectedTo(name) && !grid.conflict;
  const doubted = found ? mayHaveNewer(found, hasAnsweredSince) : [];
  const deadFinders = silent.length + doubted.length > 0 ? await deadFindersOf(finders, signal) : [];
  return { silent, mayHaveNewer: doubted, deadFinders };
}
