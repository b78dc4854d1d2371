import { waysTo } from '../node/kit.js';
import type { NodeWith } from '../node/parts.js';

/** Every way in which a kit could lead to a holder now. A peer that is known not to be there any more is none. */
export function openWaysOf({ contracts, grid, kitRoutes }: NodeWith<'contracts' | 'grid' | 'kitRoutes'>): string[] {
  const peers = contracts.value.peers.filter(({ id }) => {
    const record = grid.view.holder(id)?.record;
    return !record?.dismissed && !record?.isDisplaced;
  });
  return waysTo(peers, kitRoutes);
}
