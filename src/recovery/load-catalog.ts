import { DibsError } from '../base/errors.js';
import type { HolderWait } from '../base/pack-store.js';
import { deadFindersOf } from '../finder/client/dead-finders.js';
import { CatalogUnavailable } from '../node/catalog-unavailable.js';
import type { NodeWith } from '../node/parts.js';
import { howToReach } from './reach-advice.js';

/** Loads the catalog of a node that was just rebuilt. If holders are missing, the error says how to reach them. */
export async function loadRecoveredCatalog(
  node: NodeWith<'contracts' | 'finders' | 'loadCatalog'>,
  holderWait: HolderWait,
): Promise<void> {
  try {
    await node.loadCatalog(holderWait);
  } catch (cause) {
    if (!(cause instanceof CatalogUnavailable)) throw cause;
    const deadFinders = await deadFindersOf(node.finders, holderWait.signal);
    const advice = howToReach(cause.needs, node.contracts.value.peers, deadFinders);
    throw new DibsError(`${cause.problem}\n${advice} Then run this again; it carries on where it stopped.`, { cause });
  }
}
