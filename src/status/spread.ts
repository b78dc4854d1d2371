import { sum } from '../base/collections.js';
import type { PackId } from '../base/ids.js';
import type { NodeWith } from '../node/parts.js';

const PACKS_SHOWN = 48;

/** `offline`: stored, at a holder that does not answer now. `missing`: it has none, and the pack is short of shards. */
export type ShardState = 'stored' | 'offline' | 'missing' | 'none';

export interface Spread {
  packs: number;
  /** `shards` counts the good ones, of all needed packs. */
  holders: { name: string; shards: number }[];
  /** The packs that can lose the fewest holders. `shards` is in the order of `holders`. */
  weakest: { needs: number; canLose: number; complete: boolean; shards: ShardState[] }[];
}

/**
 * The lost packs that no snapshot misses. The catalog names those until the next prune, and they would show as a loss after
 * their files have been sent again.
 */
async function harmlessLosses({
  grid,
  repository,
  damage,
}: NodeWith<'damage' | 'grid' | 'repository'>): Promise<Set<PackId>> {
  const { lost, neverListed } = grid.view.health();
  if (lost.length === 0 || neverListed.length > 0) return new Set();
  const missed = new Set((await damage.of(lost)).packs);
  return new Set(lost.filter((pack) => !missed.has(pack) && repository.catalog.kindOf(pack) !== 'catalog'));
}

/** Where the shards of the needed packs are. A pack with several layouts counts with its best. */
export async function spreadOf(
  node: NodeWith<'contracts' | 'damage' | 'directory' | 'grid' | 'repository'>,
): Promise<Spread> {
  const { grid, contracts, directory } = node;
  const harmless = await harmlessLosses(node);
  const members = grid.view.holders;
  const online = contracts.value.peers.filter((peer) => directory.stateOf(peer).presence === 'online');
  const groups = grid.view.neededGroups().map((group) => {
    const best = grid.view.strongestLayout(group.sample);
    const good = best?.holders ?? [];
    const canLose = best ? good.length - best.k : -1;
    const size = canLose < 0 ? sum(group.packs(), (pack) => Number(!harmless.has(pack))) : group.size;
    return { best, good, canLose, complete: canLose === best?.m, size };
  });
  groups.sort((a, b) => a.canLose - b.canLose || Number(a.complete) - Number(b.complete));
  const weakest = groups.flatMap((group) => Array<typeof group>(Math.min(group.size, PACKS_SHOWN)).fill(group));
  return {
    packs: sum(groups, ({ size }) => size),
    holders: members.map(({ id, name }) => ({
      name,
      shards: sum(groups, ({ good, size }) => (good.includes(id) ? size : 0)),
    })),
    weakest: weakest.slice(0, PACKS_SHOWN).map(({ best, good, canLose, complete }) => ({
      needs: best?.k ?? 1,
      canLose,
      complete,
      shards: members.map(({ id }) => {
        if (good.includes(id)) return online.some((peer) => peer.id === id) ? 'stored' : 'offline';
        return complete ? 'none' : 'missing';
      }),
    })),
  };
}
