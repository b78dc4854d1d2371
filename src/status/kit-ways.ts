import { waysTo } from '../node/kit.js';
import type { NodeWith } from '../node/parts.js';
import type { Peer } from '../peer/contracts/contracts.js';

/** The peers that a recovery could still ask. One that has ended the contract would turn it away. */
export function peersWorthAsking({ contracts, grid }: NodeWith<'contracts' | 'grid'>): Peer[] {
  return contracts.value.peers.filter(({ id }) => {
    const liveness = grid.view.holder(id)?.liveness;
    return liveness !== 'dismissed' && liveness !== 'displaced';
  });
}

/** Every way in which a kit could lead to a holder now. */
export const openWaysOf = (node: NodeWith<'contracts' | 'grid' | 'kitRoutes'>): string[] =>
  waysTo(peersWorthAsking(node), node.kitRoutes);
