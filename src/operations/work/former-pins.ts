import type { Decision } from '../../backup/maintain/retention.js';
import { commit } from '../../backup/repository/commit.js';
import type { PutOptions } from '../../base/pack-store.js';
import type { NodeWith } from '../../node/parts.js';

// Later snapshots lack a source that has not been backed up since a recovery. Retention must not take the last that has it.

const REASON = 'it has a source that has not been backed up since the recovery';

const isNeeded = ({ state }: NodeWith<'state'>, id: string): boolean =>
  !!state.value.formerSources?.some(({ snapshot }) => snapshot === id);

/** Before a prune: pins the snapshots of former sources, and unpins those whose sources are back or were let go. */
export async function pinFormerSources(
  node: NodeWith<'repository' | 'state'>,
  { signal, force }: Pick<PutOptions, 'signal' | 'force'>,
): Promise<void> {
  const { catalog, store } = node.repository;
  const changes = (): [string, string | undefined][] =>
    catalog.snapshots.flatMap(({ id }): [string, string | undefined][] => {
      const pin = store.head.pins[id];
      if (isNeeded(node, id)) return pin === undefined ? [[id, REASON]] : [];
      return pin === REASON ? [[id, undefined]] : [];
    });
  if (changes().length === 0) return;
  await commit(node.repository, () => ({ pins: Object.fromEntries(changes()) }), { signal, force, replacement: true });
}

/** A dry run sets no pin, so it is told here which snapshots the real prune would keep. */
export function withFormerSourcesKept(node: NodeWith<'state'>, decisions: Decision[]): Decision[] {
  return decisions.map(({ snapshot, reasons }) => ({
    snapshot,
    reasons: reasons.length === 0 && isNeeded(node, snapshot.id) ? [`pinned: ${REASON}`] : reasons,
  }));
}
