import { formatDate } from '../base/dates.js';
import { listed, plural } from '../base/text.js';
import type { NodeWith } from '../node/parts.js';
import { foldersOnOwnDisk, isKitSaved, type KitWaysNode, marginOfKit } from './kit-ways.js';
import type { Assessment } from './protection.js';
import type { Verdict } from './verdict.js';

/** What `summaryOf` reads. */
export type SummarisedNode = KitWaysNode & NodeWith<'repository'>;

/** The holders that shards or the root wait for. */
export function awaitedHolders({ grid }: NodeWith<'grid'>): string[] {
  return grid.view.holders
    .filter(({ record, takesShards }) => !record.dismissed && !record.isDisplaced && !takesShards)
    .map(({ name }) => name);
}

/** Names the awaited holders, after a space. Empty if there are none. */
export function waitingSentence(node: NodeWith<'grid'>): string {
  const awaited = awaitedHolders(node);
  return awaited.length > 0 ? ` Waiting for ${listed(awaited)}.` : '';
}

/** Below zero if no kit is saved, or it leads to no holder. */
const marginOfSavedKit = (node: KitWaysNode): number =>
  isKitSaved(node) ? marginOfKit(node, node.state.value.kit!) : -1;

/** How many holders can be lost with the saved kit still bringing everything back. None, if it would not even now. */
export function canLoseWithKit(node: KitWaysNode, { canLose }: Assessment, { level }: Verdict): number {
  return level === 'unsafe' ? 0 : Math.max(0, Math.min(canLose, marginOfSavedKit(node)));
}

export function summaryOf(
  node: SummarisedNode,
  { protection, canLose: dataCanLose, snapshots, damage, catalogLost, isInDoubt }: Assessment,
): string {
  // No sentence claims more than the saved kit's way to the holders survives.
  const kitCanLose = marginOfSavedKit(node);
  const canLose = kitCanLose < 0 ? dataCanLose : Math.min(dataCanLose, kitCanLose);
  const latest = snapshots.at(-1);
  const subject = latest ? `The snapshot of ${formatDate(latest.time)}` : 'The backup';
  const waiting = waitingSentence(node);
  const machineToo = foldersOnOwnDisk(node).length === 0;
  const withKit = kitCanLose >= 0 ? '' : ' Recovery needs a kit, and no usable one is saved.';
  const margin =
    canLose === 0
      ? 'It would not survive the loss of another holder'
      : `It survives the loss of ${machineToo ? 'this machine and ' : ''}any ${plural(canLose, 'holder')}`;
  switch (protection) {
    case 'none':
      return 'Not protected: there is no snapshot.';
    case 'pending':
      if (node.grid.conflict) return 'Not protected: another copy of this node is in charge of the backup.';
      return `Not safe yet. ${subject} cannot be recovered from the holders that have answered.${waiting}`;
    case 'degraded':
      if (node.grid.view.isCutOff)
        return `In doubt. ${subject} was stored, but no holder has answered for a long time.`;
      if (isInDoubt)
        return `In doubt. ${subject} was stored, but too few of its holders have answered lately.${waiting}`;
      return `Degraded. ${subject} can be recovered, but shards are missing. ${margin}.${withKit}${waiting}`;
    case 'protected':
      return `Protected. ${subject} is stored. ${canLose === 0 && machineToo ? 'It survives the loss of this machine, but not of a holder too' : margin}.${withKit}`;
    case 'lost': {
      const what =
        damage.snapshots.length > 0 || !catalogLost
          ? `Files in ${plural(damage.snapshots.length, 'snapshot')}`
          : 'The catalog';
      return `Data is lost. ${what} cannot be rebuilt from the holders.${waiting}`;
    }
  }
}
