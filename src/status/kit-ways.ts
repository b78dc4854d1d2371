import { statSync } from 'node:fs';
import type { HolderView } from '../grid/grid.js';
import { peersForKit, waysTo } from '../node/kit.js';
import type { NodeWith } from '../node/parts.js';
import { isPassive, mayDial, type Peer } from '../peer/contracts/contracts.js';
import { HERE, siteOf } from '../peer/contracts/sites.js';
import { isLoopback, isNearby } from '../peer/nearby.js';

// Walks the way that a recovery would: from the kit to a first holder, and from that holder's root to the others.

export type KitWaysNode = NodeWith<'contracts' | 'directory' | 'finders' | 'grid' | 'kitRoutes' | 'paths' | 'state'>;

/** Every way in which a kit could lead to a holder now. A peer that is known not to be there any more is none. */
export function openWaysOf({ contracts, grid, kitRoutes }: NodeWith<'contracts' | 'grid' | 'kitRoutes'>): string[] {
  const peers = contracts.value.peers.filter(({ id }) => {
    const record = grid.view.holder(id)?.record;
    return !record?.dismissed && !record?.isDisplaced;
  });
  return waysTo(peers, kitRoutes);
}

/** Whether a kit was saved, and one of its ways to a holder still exists. */
export function isKitSaved(node: NodeWith<'contracts' | 'grid' | 'kitRoutes' | 'state'>): boolean {
  const ways = openWaysOf(node);
  return node.state.value.kit?.some((way) => ways.includes(way)) ?? false;
}

/** The ways that a kit would have if it were saved now. */
export function waysOfNewKit({ contracts, kitRoutes }: NodeWith<'contracts' | 'kitRoutes'>): string[] {
  return waysTo(peersForKit(contracts.value.peers), kitRoutes);
}

/** The folder holders that would be lost together with the node. */
export function foldersOnOwnDisk({
  contracts,
  paths,
  directory,
}: NodeWith<'contracts' | 'directory' | 'paths'>): Peer[] {
  const deviceOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.dev;
  return contracts.value.peers.filter(
    (peer) => peer.kind === 'folder' && directory.stateOf(peer).holder && deviceOf(peer.path) === deviceOf(paths.top),
  );
}

/** What a disaster leaves. */
export interface Aftermath {
  holders: Peer[];
  finders: string[];
  /** A new machine can listen at the old address, which is where passive peers call. */
  keepsAddress: boolean;
}

const peersWhere = ({ contracts, grid }: KitWaysNode, isWanted: (holder: HolderView) => boolean): Peer[] =>
  contracts.value.peers.filter(({ id }) => {
    const holder = grid.view.holder(id);
    return !!holder && isWanted(holder);
  });

/** This machine is gone. Only evidence counts against a holder here: one that is merely silent is left. */
export function afterLossOfMachine(node: KitWaysNode): Aftermath {
  const onOwnDisk = foldersOnOwnDisk(node);
  const holders = peersWhere(
    node,
    ({ liveness }) => liveness === 'overdue' || liveness === 'present' || liveness === 'silent',
  );
  return {
    holders: holders.filter((peer) => !onOwnDisk.includes(peer)),
    finders: node.kitRoutes.finders.filter((url) => !isLoopback(new URL(url).hostname)),
    keepsAddress: true,
  };
}

/** This site is gone. What is left must be trusted, since a promise is made on it. */
export function afterFire(node: KitWaysNode): Aftermath {
  const onOwnDisk = foldersOnOwnDisk(node);
  const failing = node.finders.status().flatMap(({ url, problem }) => (problem ? url : []));
  return {
    holders: peersWhere(node, ({ isTrusted }) => isTrusted).filter(
      (peer) => siteOf(peer) !== HERE && !onOwnDisk.includes(peer),
    ),
    finders: node.kitRoutes.finders.filter((url) => !isNearby(new URL(url).hostname) && !failing.includes(url)),
    keepsAddress: false,
  };
}

interface Reach {
  /** The holders that a recovery can talk to, once it knows of them. */
  reachable: Peer[];
  /** Those of them that it knows of from the kit, or from a finder in the kit, and that have a root. */
  first: Peer[];
}

function reachOf(node: KitWaysNode, kit: string[], { holders, finders, keepsAddress }: Aftermath): Reach {
  const hasFinder = waysTo([], { finders, isDialled: false }).some((way) => kit.includes(way));
  const isDialled = keepsAddress && node.kitRoutes.isDialled;
  const reachable = holders.filter((peer) => {
    if (peer.kind === 'folder') return true;
    const mayRelay = hasFinder && (mayDial(peer) || peer.ourMode === 'active');
    if (node.directory.stateOf(peer).relayed) return mayRelay;
    return !isPassive(peer) || mayRelay || (isDialled && peer.ourMode === 'active');
  });
  const isNamed = (peer: Peer): boolean => waysTo([peer], { finders: [], isDialled }).some((way) => kit.includes(way));
  const hasRoot = ({ id }: Peer): boolean => node.grid.view.holder(id)!.record.rootSeq >= 0;
  return { reachable, first: reachable.filter((peer) => hasRoot(peer) && (hasFinder || isNamed(peer))) };
}

/** Whether a recovery with a kit of these ways would bring back the newest snapshot that has been stored. */
export function wouldRecover(node: KitWaysNode, kit: string[], aftermath: Aftermath): boolean {
  const { view } = node.grid;
  const { reachable, first } = reachOf(node, kit, aftermath);
  const hasNewestRoot = ({ id }: Peer): boolean => view.hasNewestRoot(id);
  // An older root may not name the holders that have the newest. That is let pass only where no promise rests on it.
  const findsRoot = aftermath.keepsAddress
    ? first.length > 0 && reachable.some(hasNewestRoot)
    : first.some(hasNewestRoot);
  return findsRoot && view.canRebuildFrom(reachable.map(({ id }) => id));
}

/** How many holders can go with this machine before a kit of these ways finds no root. Below zero if it finds none. */
export function marginOfKit(node: KitWaysNode, kit: string[]): number {
  const { view } = node.grid;
  // Folders on this disk stay in the count, as they do in `canLose`, with which this is compared.
  const holders = peersWhere(node, ({ id, isTrusted }) => isTrusted && view.hasNewestRoot(id));
  return reachOf(node, kit, { ...afterLossOfMachine(node), holders }).first.length - 1;
}

/** The margin of the saved kit, if that is below the margin of the data and a new kit would do better. */
export function staleKitMargin(node: KitWaysNode, canLose: number): number | undefined {
  if (!isKitSaved(node)) return undefined;
  const margin = marginOfKit(node, node.state.value.kit!);
  return margin < Math.min(canLose, marginOfKit(node, waysOfNewKit(node))) ? margin : undefined;
}
