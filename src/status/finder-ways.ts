import type { FinderFacts } from '../node/node-file.js';
import type { NodeWith } from '../node/parts.js';
import { mayDial, type Peer } from '../peer/contracts/contracts.js';

// What a finder would do for a recovery. Being in the settings or in the kit proves nothing: only what
// `node/finder-evidence.ts` has seen counts.

export interface SurvivingFinder extends FinderFacts {
  url: string;
}

/** The finders that outlast the loss of some hosts. One whose relay is on such a host keeps only its list. */
export function findersOutside(
  { finders, state }: NodeWith<'finders' | 'state'>,
  isLost: (host: string) => boolean,
): SurvivingFinder[] {
  return finders.status().flatMap(({ url, problem }) => {
    const facts = state.value.finders?.[url];
    if (!facts || isLost(new URL(url).hostname)) return [];
    const hasRelay = facts.relayHost !== undefined && !isLost(facts.relayHost);
    return { ...facts, url, atRelay: hasRelay ? facts.atRelay : [], isFailing: facts.isFailing || problem !== null };
  });
}

/** Whether a recovery would meet the peer at this finder's relay. The contract must let one side call the other. */
export function isAtRelayOf({ atRelay }: SurvivingFinder, peer: Peer): boolean {
  return peer.kind === 'node' && atRelay.includes(peer.id) && (mayDial(peer) || peer.ourMode === 'active');
}

/**
 * Whether the list that this finder keeps for us names the holder.
 * @param needsAddress The entry must have one of the peer's present addresses too.
 */
export function isListedBy({ peers, folders }: SurvivingFinder, peer: Peer, needsAddress: boolean): boolean {
  if (peer.kind === 'folder') return folders.includes(peer.path);
  const entry = peers.find(({ id }) => id === peer.id);
  return !!entry && (!needsAddress || entry.addresses.some((address) => peer.addresses.includes(address)));
}
