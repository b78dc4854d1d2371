import type { Damage } from '../backup/browse/damage.js';
import type { Snapshot } from '../backup/format/snapshot.js';
import type { Health } from '../grid/grid.js';
import type { NodeWith } from '../node/parts.js';

/** What `assess` reads. */
type AssessedNode = NodeWith<'damage' | 'grid' | 'repository'>;

/**
 * `none`: there is no snapshot. `pending`: the backup is not known to be recoverable from the holders yet. `degraded`:
 * it is recoverable, with less margin than it should have. `protected`: every shard is stored. `lost`: some data cannot
 * be rebuilt.
 */
export type Protection = 'none' | 'pending' | 'degraded' | 'protected' | 'lost';

export interface Assessment {
  protection: Protection;
  /** How many holders, whichever they are, can be lost with all still coming back. Folders on one device are one. */
  canLose: number;
  /** The snapshots that it is about. Another may be made while the rest of a status is gathered. */
  snapshots: readonly Snapshot[];
  health: Health;
  damage: Damage;
  /** The holders cannot rebuild the catalog. */
  catalogLost: boolean;
  /** It is `degraded`, and the holders that have answered lately could not bring it back by themselves. */
  isInDoubt?: boolean;
}

const NO_DAMAGE: Damage = { snapshots: [], paths: [] };

/**
 * Works out how well the backup is protected, from what the grid knows now. Every doubt lowers the answer, because a
 * user who is wrongly told "protected" may throw the originals away.
 */
export async function assess(node: AssessedNode): Promise<Assessment> {
  const { grid, repository } = node;
  const { catalog } = repository;
  for (;;) {
    const { head } = grid;
    const health = grid.view.health();
    const catalogLost = health.lost.some((pack) => catalog.kindOf(pack) === 'catalog');
    // A lost pack does harm only if a snapshot needs it, and finding that out walks the snapshots. The search is
    // skipped while an unheard holder may still have the pack.
    const damage =
      health.lost.length > 0 && health.neverListed.length === 0 ? await node.damage.of(health.lost) : NO_DAMAGE;
    // If a commit moved the head during that search, `health` describes an older backup. Start again.
    if (head.generation !== grid.head.generation) continue;
    const result = (protection: Protection, canLose = 0): Assessment => ({
      protection,
      canLose,
      snapshots: catalog.snapshots,
      health,
      damage,
      catalogLost,
    });

    if (catalog.isWhole && catalog.snapshots.length === 0) return result('none');
    // What seems lost may be at a holder that has never given us its list, so it is too early to say "lost".
    if (health.lost.length > 0 && health.neverListed.length > 0) return result('pending');
    if (catalogLost || damage.snapshots.length > 0) return result('lost');
    // The catalog follows a new head a moment later. Until then, `health` may not cover every pack that is needed.
    const isFollowing = catalog.generation === head.generation && catalog.isWhole;
    if (!isFollowing || grid.conflict || health.waiting > 0 || health.rootCopies === 0) return result('pending');
    // A recovery needs one copy of the root as well as the packs, so the copies of the root limit the margin too.
    const margin = Math.min(health.packMargin, health.trustedRootCopies - 1);
    // It was stored, but holders that it depends on have been silent for too long to promise anything on their word.
    if (margin < 0) return { ...result('degraded'), isInDoubt: true };
    return result(
      health.incomplete > 0 || margin < health.packMargin ? 'degraded' : 'protected',
      Math.max(0, health.deviceMargin),
    );
  }
}
