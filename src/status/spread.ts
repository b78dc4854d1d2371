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
 * The needed packs, without the lost ones that no snapshot misses. The catalog names those until the next prune, and
 * they would show as a loss after their files have been sent again.
 */
async function packsThatMatter({
  grid,
  repository,
  damage,
}: NodeWith<'damage' | 'grid' | 'repository'>): Promise<PackId[]> {
  const { catalog } = repository;
  const { lost, neverListed } = grid.view.health();
  if (lost.length === 0 || neverListed.length > 0) return catalog.needed();
  const missed = new Set((await damage.of(lost)).packs);
  const harmless = new Set(lost.filter((pack) => !missed.has(pack) && catalog.kindOf(pack) !== 'catalog'));
  return catalog.needed().filter((pack) => !harmless.has(pack));
}

/** Where the shards of the needed packs are. A pack with several layouts counts with its best. */
export async function spreadOf(
  node: NodeWith<'contracts' | 'damage' | 'directory' | 'grid' | 'repository'>,
): Promise<Spread> {
  const { grid, contracts, directory } = node;
  const needed = await packsThatMatter(node);
  const members = grid.view.holders;
  const online = contracts.value.peers.filter((peer) => directory.stateOf(peer).presence === 'online');
  const packs = needed.map((pack) => {
    const best = grid.view.strongestLayout(pack);
    const good = best?.holders ?? [];
    const canLose = best ? good.length - best.k : -1;
    return { best, good, canLose, complete: canLose === best?.m };
  });
  packs.sort((a, b) => a.canLose - b.canLose || Number(a.complete) - Number(b.complete));
  return {
    packs: packs.length,
    holders: members.map(({ id, name }) => ({ name, shards: packs.filter(({ good }) => good.includes(id)).length })),
    weakest: packs.slice(0, PACKS_SHOWN).map(({ best, good, canLose, complete }) => ({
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
