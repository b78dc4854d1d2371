import type { HolderId } from '../base/ids.js';
import type { HolderView } from '../grid/grid.js';
import { listenMark, listensAsInKit, peersForKit, waysTo } from '../node/kit.js';
import type { NodeWith } from '../node/parts.js';
import { isPassive, type Peer } from '../peer/contracts/contracts.js';
import { HERE, siteOf } from '../peer/contracts/sites.js';
import { isNearby, isThisMachine } from '../peer/nearby.js';
import { isOnHomeDisk } from '../peer/store/folder-medium.js';
import { findersOutside, isAtRelayOf, isListedBy, type SurvivingFinder } from './finder-ways.js';

// Walks the way that a recovery would: from the kit to a first holder, and from that holder's root to the others.

export type KitWaysNode = NodeWith<'contracts' | 'directory' | 'finders' | 'grid' | 'kitRoutes' | 'settings' | 'state'>;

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
export function waysOfNewKit({
  contracts,
  kitRoutes,
  settings,
}: NodeWith<'contracts' | 'kitRoutes' | 'settings'>): string[] {
  const ways = waysTo(peersForKit(contracts.value.peers), kitRoutes);
  return ways.length > 0 ? [...ways, listenMark(settings.listen)] : [];
}

/** The folder holders that would be lost together with the node. One that is absent counts by where it was last seen. */
export function foldersOnOwnDisk({ contracts, directory, grid }: NodeWith<'contracts' | 'directory' | 'grid'>): Peer[] {
  return contracts.value.peers.filter((peer) => {
    const { holder, medium } = directory.stateOf(peer);
    return isOnHomeDisk((holder && medium) ?? grid.view.holder(peer.id)?.record.medium);
  });
}

/** What a disaster leaves. */
export interface Aftermath {
  holders: Peer[];
  finders: SurvivingFinder[];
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
    finders: findersOutside(node, isThisMachine),
    keepsAddress: true,
  };
}

/** This site is gone. What is left must be trusted, since a promise is made on it. */
export function afterFire(node: KitWaysNode): Aftermath {
  const onOwnDisk = foldersOnOwnDisk(node);
  return {
    holders: peersWhere(node, ({ isTrusted }) => isTrusted).filter(
      (peer) => siteOf(peer) !== HERE && !onOwnDisk.includes(peer),
    ),
    finders: findersOutside(node, isNearby).filter(({ isFailing }) => !isFailing),
    keepsAddress: false,
  };
}

interface Reach {
  /** The holders that a recovery can talk to, once it knows of them. */
  reachable: HolderId[];
  /** Those of them that it knows of from the kit, or from a finder in the kit. */
  named: HolderId[];
}

/** Whether the peer's session goes through a relay, or its last one did. */
const wasRelayed = ({ directory, state }: KitWaysNode, peer: Peer): boolean =>
  directory.stateOf(peer).relayed ?? state.value.relayedPeers?.includes(peer.id) ?? false;

/**
 * The peer without the addresses that are known not to work. With none left, it cannot be dialled. A session goes
 * through a relay only when no address has led to the peer, so that speaks against them all. The later addresses may be
 * ones that it has left, so each counts only once it has answered there.
 */
function withLiveAddresses(node: KitWaysNode, peer: Peer): Peer {
  if (peer.kind === 'folder') return peer;
  if (wasRelayed(node, peer)) return { ...peer, addresses: [] };
  const { deadAddresses, liveAddresses } = node.grid.view.holder(peer.id)!.record;
  const works = (address: string, at: number): boolean =>
    at === 0 ? !deadAddresses.includes(address) : liveAddresses.includes(address);
  return { ...peer, addresses: peer.addresses.filter(works) };
}

function reachOf(node: KitWaysNode, kit: string[], { holders, finders, keepsAddress }: Aftermath): Reach {
  const isInKit = (peers: Peer[], urls: string[]): boolean =>
    waysTo(peers, { finders: urls, isDialled: true }).some((way) => kit.includes(way));
  const kitFinders = finders.filter(({ url }) => isInKit([], [url]));
  const takesCalls = keepsAddress && node.kitRoutes.isDialled && listensAsInKit(kit, node.settings.listen);
  // A recovery waits only for the calls of passive peers. One whose addresses are dead is dialled in vain, and given up.
  const callers = holders.filter(
    (peer) =>
      takesCalls && peer.kind === 'node' && isPassive(peer) && peer.ourMode === 'active' && !wasRelayed(node, peer),
  );
  const wouldCall = ({ id }: Peer): boolean => callers.some((caller) => caller.id === id);
  const isAtRelay = (peer: Peer): boolean => kitFinders.some((finder) => isAtRelayOf(finder, peer));
  const reachable = holders
    .map((peer) => withLiveAddresses(node, peer))
    .filter((peer) => !isPassive(peer) || isAtRelay(peer) || wouldCall(peer));
  const isNamed = (peer: Peer): boolean => {
    // A relay leads to it without an address, so it is then enough to know its key.
    const kitHasIt = isAtRelay(peer) ? kit.some((way) => way.startsWith(`${peer.id} `)) : isInKit([peer], []);
    const needsAddress = !isAtRelay(peer) && !isPassive(peer);
    return kitHasIt || kitFinders.some((finder) => isListedBy(finder, peer, needsAddress));
  };
  return { reachable: reachable.map(({ id }) => id), named: reachable.filter(isNamed).map(({ id }) => id) };
}

const rootSeqAt = ({ grid }: KitWaysNode, id: HolderId): number => grid.view.holder(id)!.record.rootSeq;

/** The holders that a recovery finds with the kit, and with the root of this number. */
function foundWithRoot({ contracts, grid }: KitWaysNode, { reachable, named }: Reach, rootSeq: number): HolderId[] {
  const inRoot = contracts.value.peers.filter((peer) => grid.view.isNamedByRoot(peer, rootSeq)).map(({ id }) => id);
  return reachable.filter((id) => named.includes(id) || inRoot.includes(id));
}

/** The holders that a recovery finds in the end: each one that it asks may have a newer root, which names more. */
export function foundWithKit(node: KitWaysNode, kit: string[], aftermath: Aftermath): HolderId[] {
  const reach = reachOf(node, kit, aftermath);
  for (let found = reach.named; ;) {
    const more = foundWithRoot(node, reach, Math.max(-1, ...found.map((id) => rootSeqAt(node, id))));
    if (more.length === found.length) return found;
    found = more;
  }
}

/** Whether a recovery with a kit of these ways would bring back the newest snapshot that has been stored. */
export function wouldRecover(node: KitWaysNode, kit: string[], aftermath: Aftermath): boolean {
  return node.grid.view.canRecoverFrom(foundWithKit(node, kit, aftermath));
}

/**
 * How many holders can go with this machine before a recovery with a kit of these ways fails. Below zero if it fails
 * already. Where the kit leads to every holder, only the way in is counted, and `canLose` may be lower.
 */
export function marginOfKit(node: KitWaysNode, kit: string[]): number {
  const { view } = node.grid;
  // Folders on this disk stay in the count, as they do in `canLose`, with which this is compared.
  const aftermath = { ...afterLossOfMachine(node), holders: peersWhere(node, ({ isTrusted }) => isTrusted) };
  const reach = reachOf(node, kit, aftermath);
  const marginOf = (found: HolderId[]): number =>
    found.length === aftermath.holders.length ? Infinity : view.recoveryMargin(found);
  // Each root of a holder in the kit is a way in, which lasts while one of those with that root, or a newer one, does.
  const margins = [...new Set(reach.named.map((id) => rootSeqAt(node, id)))].map((rootSeq) => {
    const entrances = reach.named.filter((id) => rootSeqAt(node, id) >= rootSeq);
    return Math.min(view.marginAmong(entrances), marginOf(foundWithRoot(node, reach, rootSeq)));
  });
  const margin = Math.max(-1, ...margins);
  return margin < 0 && wouldRecover(node, kit, aftermath) ? 0 : margin;
}

/** The saved kit survives fewer losses than the data. */
export interface WeakKit {
  /** Below zero if it leads only to holders that have been silent for too long. */
  canLose: number;
  /** A kit that was saved now would do better. Otherwise some holders are out of any recovery's reach. */
  isStale: boolean;
}

export function weakKitOf(node: KitWaysNode, canLose: number): WeakKit | undefined {
  if (!isKitSaved(node)) return undefined;
  const margin = marginOfKit(node, node.state.value.kit!);
  if (margin >= canLose) return undefined;
  const isStale = margin < marginOfKit(node, waysOfNewKit(node));
  // With no margin to begin with, the other reasons of the verdict say what is wrong.
  return isStale || canLose > 0 ? { canLose: margin, isStale } : undefined;
}
