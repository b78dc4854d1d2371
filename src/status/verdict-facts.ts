import { newestOfEachSet, type Snapshot } from '../backup/format/snapshot.js';
import type { HolderView } from '../grid/grid.js';
import type { NodeWith } from '../node/parts.js';
import type { Peer } from '../peer/contracts/contracts.js';
import { hostsThatSeemHere } from '../peer/contracts/sites.js';
import { isLoopback } from '../peer/nearby.js';
import { type UnderWayNode, unfinishedReasons } from './backups-under-way.js';
import type { Attention } from './daemon-facts.js';
import {
  afterFire,
  afterLossOfMachine,
  type Aftermath,
  foundWithKit,
  isKitSaved,
  type KitWaysNode,
  waysOfNewKit,
  weakKitOf,
  wouldRecover,
} from './kit-ways.js';
import type { Assessment } from './protection.js';
import { type Outlook, type Verdict, verdictOf } from './verdict.js';

export type JudgedNode = KitWaysNode & UnderWayNode & NodeWith<'settings'>;

export interface Judgement {
  verdict: Verdict;
  /** The saved kit would bring the newest snapshot back after the loss of this machine's whole site. */
  survivesFire: boolean;
  /** The holders that answer at this moment can rebuild everything. */
  canRestoreNow: boolean;
}

/** A loopback address is left out: it is the near end of a tunnel, which says nothing of where the peer is. */
const isUnplaced = (peer: Peer): boolean => hostsThatSeemHere(peer).some((host) => !isLoopback(host));

/** The holders that have been silent for `notify.delay` or through an audit, if the others are too few. */
function missedHolders({ grid: { view }, settings }: JudgedNode): string[] {
  const isHeard = ({ isTrusted, silenceMs, record }: HolderView): boolean =>
    isTrusted && silenceMs <= settings['notify.delay'] && !record.missedAudit;
  const { holders } = view;
  if (view.canRestoreFrom(holders.filter(isHeard).map(({ id }) => id))) return [];
  return holders.filter((holder) => !isHeard(holder)).map(({ name }) => name);
}

/** The holders that a recovery would not find with a new kit, if all that are left would be enough. */
function outOfReach(node: JudgedNode, aftermath: Aftermath): Peer[] {
  if (!node.grid.view.canRecoverFrom(aftermath.holders.map(({ id }) => id))) return [];
  const found = foundWithKit(node, waysOfNewKit(node), aftermath);
  return aftermath.holders.filter(({ id }) => !found.includes(id));
}

const hasDeadAddress = ({ grid }: JudgedNode, { id }: Peer): boolean =>
  grid.view.holder(id)!.record.deadAddresses.length > 0;

/** The date of an empty snapshot, as of a watched folder that is not used, says nothing about the files. */
function restoredTimes(snapshots: readonly Snapshot[]): number[] {
  const hasFiles = ({ files }: Snapshot): boolean => files > 0;
  const restored = newestOfEachSet(snapshots).filter(hasFiles);
  if (restored.length > 0) return restored.map(({ time }) => time).sort((a, b) => a - b);
  return snapshots.some(hasFiles) ? [snapshots.at(-1)!.time] : [];
}

/** Gathers the facts for the verdict, and has it given. It asks no holder. */
export function judge(
  node: JudgedNode,
  { protection, canLose, snapshots, health, damage, catalogLost }: Assessment,
  attention: Attention[],
): Judgement {
  const { view } = node.grid;
  const { holders } = view;

  const kit = node.state.value.kit ?? [];
  const outlook = (aftermath: Aftermath): Outlook => {
    const withKit = wouldRecover(node, kit, aftermath);
    return { withKit, withNewKit: withKit || wouldRecover(node, waysOfNewKit(node), aftermath) };
  };
  const machine = afterLossOfMachine(node);
  const machineOutlook = outlook(machine);
  const fire = afterFire(node);
  const fireOutlook = outlook(fire);
  const unplaced = fire.holders.filter(isUnplaced);
  const placed = { ...fire, holders: fire.holders.filter((peer) => !unplaced.includes(peer)) };
  const takers = fire.holders.filter(({ retiring }) => !retiring);
  const verdict = verdictOf({
    protection,
    snapshotTimes: restoredTimes(snapshots),
    isListMissing: snapshots.length === 0 && protection !== 'none',
    onlyOlderLost:
      catalogLost || newestOfEachSet(snapshots).some(({ id }) => damage.snapshots.includes(id)) ? [] : damage.snapshots,
    hasHolders: holders.some(({ liveness }) => liveness !== 'dismissed'),
    isStored:
      holders.some(({ id }) => view.hasNewestRoot(id)) &&
      (protection !== 'pending' || snapshots.some(({ seq, files }) => files > 0 && seq <= health.storedSnapshotSeq)),
    isKitSaved: isKitSaved(node),
    weakKit: weakKitOf(node, canLose),
    afterMachine: machineOutlook,
    undialled: machineOutlook.withNewKit
      ? []
      : outOfReach(node, machine)
          .filter((peer) => hasDeadAddress(node, peer))
          .map(({ name }) => name),
    displaced: holders.filter(({ liveness }) => liveness === 'displaced').map(({ name }) => name),
    afterFire: fireOutlook,
    outOfReach: fireOutlook.withNewKit ? [] : outOfReach(node, fire).map(({ name }) => name),
    elsewhere: {
      names: takers.map(({ name }) => name),
      lackingBytes: fireOutlook.withKit ? 0 : view.roomLacking(takers.map(({ id }) => id)),
    },
    unplaced: unplaced.length === 0 || wouldRecover(node, kit, placed) ? [] : unplaced.map(({ name }) => name),
    missed: missedHolders(node),
    unfinished: unfinishedReasons(node).map(({ code, message, mend }) => ({ code, message, mend })),
    attention,
  });
  const isRecoverable = protection === 'protected' || protection === 'degraded';
  const answering = holders.filter(({ liveness }) => liveness === 'present').map(({ id }) => id);
  return {
    verdict,
    survivesFire: isRecoverable && fireOutlook.withKit,
    canRestoreNow: isRecoverable && view.canRestoreFrom(answering),
  };
}
