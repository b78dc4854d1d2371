import { isoDate } from '../base/dates.js';
import type { Liveness } from '../grid/grid.js';
import type { NodeWith } from '../node/parts.js';
import { isPassive, mayDial, type Peer, UNLIMITED } from '../peer/contracts/contracts.js';
import { hostsThatSeemHere, siteOf } from '../peer/contracts/sites.js';
import type { Connection } from '../peer/holder.js';
import { isNearby } from '../peer/nearby.js';

/** What the status of a peer is read from. */
export type PeerStatusNode = NodeWith<'addresses' | 'directory' | 'env' | 'grid' | 'held' | 'settings'>;

export interface PeerStatus {
  name: string;
  id: string;
  kind: 'node' | 'folder';
  online: boolean;
  /** `away`: it is offline, and its shards no longer go into `canLose`. `dismissed`: it has ended the contract. */
  state: 'online' | 'offline' | 'away' | 'dismissed';
  /** The same in more detail; docs/upkeep.md has each state. */
  liveness: Liveness;
  /** It is online through a relay. */
  relayed: boolean;
  /** How it is connected, or null if it is not. `punched` is reserved for hole punching, and does not occur. */
  route: 'direct' | 'lan' | 'punched' | 'relayed' | null;
  retiring: boolean;
  /** `active`: we dial it. `passive`: it calls us. `ourMode` is the same from its side. */
  mode: 'active' | 'passive';
  ourMode: 'active' | 'passive';
  addresses: string[];
  comment: string;
  /** What one fire would take together with it. `here` is the site of this machine. */
  site: string;
  /** The user has not given its site, and it seems to be on this machine's network. */
  seemsHere: boolean;
  lastSeen: string | null;
  /** What it keeps for us, and may; null for no limit. */
  storedBytes: number;
  getBytes: number | null;
  /** What we keep for it, and may. */
  heldBytes: number;
  giveBytes: number;
  /** How long it keeps what we delete. */
  deleteDelayMs: number | null;
  uptime: number;
  proofsPassed: number;
  proofsFailed: number;
  shardsLost: number;
  lastAudit: string | null;
  bytesPerSecond: number | null;
  /** Why it is offline, or takes no shards. */
  problem: string | null;
}

const NOBODY_DIALS =
  'Neither side may dial the other. One needs the mode active, and an address or a finder with a relay.';

const STATE_WHEN_OFFLINE: Record<Liveness, PeerStatus['state']> = {
  present: 'offline',
  silent: 'offline',
  overdue: 'away',
  away: 'away',
  displaced: 'away',
  dismissed: 'dismissed',
};

const timeOrNull = (time: number | undefined): string | null => (time === undefined ? null : isoDate(time));

function routeOf({ presence, relayed, host }: Connection): PeerStatus['route'] {
  if (presence !== 'online') return null;
  if (relayed) return 'relayed';
  return host !== undefined && isNearby(host) ? 'lan' : 'direct';
}

export async function peerStatus(node: PeerStatusNode, peer: Peer): Promise<PeerStatus> {
  const held =
    peer.kind === 'node'
      ? await node.held
          .storeOf(peer.id)
          .info()
          .catch(() => undefined)
      : undefined;
  const holder = node.grid.view.holder(peer.id);
  const record = holder?.record;
  const liveness = holder?.liveness ?? 'silent';
  const connection = node.directory.stateOf(peer);
  const { presence, problem, relayed = false } = connection;
  const online = presence === 'online';
  const isNode = peer.kind === 'node';
  const isDialled = isNode && peer.ourMode === 'active' && node.addresses.length > 0;
  const mayRelay = isNode && node.settings.finders.length > 0 && (mayDial(peer) || peer.ourMode === 'active');
  const whyOffline = isPassive(peer) && !isDialled && !mayRelay ? NOBODY_DIALS : problem;
  return {
    name: peer.name,
    id: peer.id,
    kind: peer.kind,
    online,
    state: online ? 'online' : STATE_WHEN_OFFLINE[liveness],
    liveness,
    relayed,
    route: routeOf(connection),
    retiring: peer.retiring,
    mode: isPassive(peer) ? 'passive' : 'active',
    ourMode: isDialled ? 'active' : 'passive',
    addresses: isNode ? peer.addresses : [peer.path],
    comment: peer.comment,
    site: siteOf(peer),
    seemsHere: hostsThatSeemHere(peer).length > 0,
    lastSeen: timeOrNull(online ? node.env.clock.now() : record?.lastSeen),
    storedBytes: record?.dismissed ? 0 : (record?.info?.usedBytes ?? 0),
    getBytes: peer.getBytes === UNLIMITED ? null : peer.getBytes,
    heldBytes: held?.usedBytes ?? 0,
    giveBytes: isNode ? peer.giveBytes : 0,
    deleteDelayMs: record?.info?.deleteDelayMs ?? null,
    uptime: holder?.record.lastSeen === undefined ? 0 : Number(holder.uptime.toFixed(3)),
    proofsPassed: record?.proofsPassed ?? 0,
    proofsFailed: record?.proofsFailed ?? 0,
    shardsLost: record?.shardsLost ?? 0,
    lastAudit: timeOrNull(record?.lastAudit),
    bytesPerSecond: record?.bytesPerSecond ?? null,
    problem: (online ? holder?.problem : whyOffline) ?? null,
  };
}

export function allPeerStatus(node: PeerStatusNode & NodeWith<'contracts'>): Promise<PeerStatus[]> {
  return Promise.all(node.contracts.value.peers.map((peer) => peerStatus(node, peer)));
}
