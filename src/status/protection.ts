import type { Damage } from '../backup/browse/damage.js';
import type { Health } from '../grid/grid.js';
import type { NodeWith } from '../node/parts.js';

/** What `assess` reads. */
type AssessedNode = NodeWith<'damage' | 'grid' | 'repository'>;

export type Protection = 'none' | 'pending' | 'degraded' | 'protected' | 'lost';

export interface Assessment {
  protection: Protection;
  /** How many holders, whichever they are, can be lost with everything still coming back. */
  canLose: number;
  health: Health;
  damage: Damage;
  /** The holders cannot rebuild the catalog. */
  catalogLost: boolean;
}

const NO_DAMAGE: Damage = { snapshots: [], paths: [] };

/** Says only what is true: every doubt lowers the answer. */
export async function assess(node: AssessedNode): Promise<Assessment> {
  const { grid, repository } = node;
  const { catalog } = repository;
  for (;;) {
    const { head } = grid;
    const health = grid.view.health();
    const catalogLost = health.lost.some((pack) => catalog.kindOf(pack) === 'catalog');
    const damage =
      health.lost.length > 0 && health.unheard.length === 0 ? await node.damage.of(health.lost) : NO_DAMAGE;
    // The catalog follows the head a moment later, and a long search may have been overtaken.
    if (head.generation !== grid.head.generation) continue;
    const result = (protection: Protection, canLose = 0): Assessment => ({
      protection,
      canLose,
      health,
      damage,
      catalogLost,
    });

    if (catalog.isWhole && catalog.snapshots.length === 0) return result('none');
    if (health.lost.length > 0 && health.unheard.length > 0) return result('pending');
    if (catalogLost || damage.snapshots.length > 0) return result('lost');
    const isFollowing = catalog.generation === head.generation && catalog.isWhole;
    if (!isFollowing || grid.conflict || health.waiting > 0 || health.rootCopies === 0) return result('pending');
    if (grid.view.isCutOff) return result('degraded');
    const canLose = Math.min(health.packMargin, health.rootCopies - 1);
    return result(health.incomplete > 0 || canLose < health.packMargin ? 'degraded' : 'protected', canLose);
  }
}
