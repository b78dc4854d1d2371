import { join } from 'node:path';
import { z } from 'zod';
import { SECOND, sleep } from '../../base/clock.js';
import { sum } from '../../base/collections.js';
import { UsageError } from '../../base/errors.js';
import type { NodeWith } from '../../node/parts.js';
import { operation } from '../../operations/operation.js';
import { refreshUnlessDaemon } from '../../operations/work/refresh-status.js';
import { findPeer, type Peer } from '../../peer/contracts/contracts.js';
import type { ShardStore } from '../../peer/store/shard-store.js';
import { allPeerStatus, type PeerStatus, peerStatus, type PeerStatusNode } from '../../status/peer-status.js';

const POLL_MS = 50;
/** A peer that is connected and brings nothing for this long is taken to have nothing more. */
const QUIET_MS = 2 * SECOND;
/** Time for a peer to connect again and compare its list with ours. */
const RELIST_MS = 5 * SECOND;

export interface Holding extends PeerStatus {
  email: string | null;
  /** Our shards that it has, those that it is yet to be told to delete included. Null if it has never said. */
  storedShards: number | null;
  heldShards: number;
  /** Shards that it has deleted, and that we keep until the delete delay is over. */
  heldDeletedShards: number;
}

async function holdingOf(node: PeerStatusNode & NodeWith<'repository'>, peer: Peer): Promise<Holding> {
  const record = node.grid.view.holder(peer.id)?.record;
  const store = peer.kind === 'node' ? node.held.storeOf(peer.id) : undefined;
  const { catalog } = node.repository;
  const isKnown = record?.reconciled || (catalog.isWhole && node.grid.head.catalog.length === 0);
  const stored = node.grid.view.shardCountAt(peer.id);
  return {
    ...(await peerStatus(node, peer)),
    email: typeof peer.email === 'string' ? peer.email : null,
    storedShards: record?.dismissed ? 0 : isKnown ? stored : null,
    heldShards: (await store?.countShards()) ?? 0,
    heldDeletedShards: (await store?.countShards('deleted')) ?? 0,
  };
}

/** What each side keeps for the other, for one peer or for all. */
export const holdings = operation({
  callers: ['command'],
  params: { peer: z.string().optional() },
  async run(context, params, call): Promise<Holding[]> {
    const { node } = context;
    const chosen = (): Peer[] =>
      params.peer === undefined ? node.contracts.value.peers : [findPeer(node.contracts.value, params.peer)];
    if (chosen().length > 0) await refreshUnlessDaemon(context, call);
    return Promise.all(chosen().map((peer) => holdingOf(node, peer)));
  },
});

const storesOf = (node: NodeWith<'contracts' | 'held'>): ShardStore[] =>
  node.contracts.value.peers.flatMap((peer) => (peer.kind === 'node' ? node.held.storeOf(peer.id) : []));

/** Drops all that we hold for a peer, at once. `told` means that it has since fetched the empty list. */
export const forget = operation({
  callers: ['command'],
  params: { peer: z.string() },
  async run({ node }, params, call): Promise<{ name: string; droppedBytes: number; told: boolean }> {
    const peer = findPeer(node.contracts.value, params.peer);
    if (peer.kind !== 'node') throw new UsageError(`${peer.name} is a folder, and we hold nothing for it.`);
    const { heldBytes } = await peerStatus(node, peer);
    const store = node.held.storeOf(peer.id);
    await store.dropAll();
    const { lists } = store.requestCounts;
    const { clock } = node.env;
    const wasOnline = node.directory.stateOf(peer).presence === 'online';
    // An owner compares shard lists on every new connection, so reconnecting is how it learns of the loss.
    node.network.reconnect(peer.id);
    await node.goOnline();
    await node.grid.refresh(call.signal);
    const deadline =
      clock.elapsed() + (wasOnline || node.directory.stateOf(peer).presence === 'online' ? RELIST_MS : 0);
    while (store.requestCounts.lists === lists && clock.elapsed() < deadline) await sleep(clock, POLL_MS, call.signal);
    return { name: peer.name, droppedBytes: heldBytes, told: store.requestCounts.lists > lists };
  },
  ending: ({ told }) => (told ? 'done' : 'partial'),
});

/** Tidies what we hold for others. `strays` belong to no contract; they are left, since peers.json may be an old copy. */
export const tidyHeld = operation({
  callers: ['command'],
  params: {},
  async run({ node }): Promise<{ shards: number; deletedShards: number; strays: string[] }> {
    const left = { shards: 0, deletedShards: 0 };
    for (const store of storesOf(node)) {
      await store.tidy();
      left.shards += await store.countShards();
      left.deletedShards += await store.countShards('deleted');
    }
    const names = await node.env.disk.list(node.paths.held);
    const strays = names.filter((name) => !node.contracts.value.peers.some(({ id }) => id === name));
    return { ...left, strays: strays.map((name) => join(node.paths.held, name)) };
  },
});

/** Calls every peer that may be dialled, and lets both sides deliver what waits. */
export const exchange = operation({
  callers: ['command'],
  params: {},
  async run({ node, daemon }, _, call): Promise<{ waitingShards: number; peers: PeerStatus[] }> {
    const { grid, env } = node;
    await node.goOnline();
    await grid.refresh(call.signal);
    await grid.flush(call.signal);
    const deliveries = (): number => sum(storesOf(node), ({ requestCounts }) => requestCounts.deliveries);
    const hasCaller = (): boolean =>
      node.contracts.value.peers.some(
        (peer) => peer.kind === 'node' && node.directory.stateOf(peer).presence === 'online',
      );
    // Without a daemon, the connections close when this command ends. So it waits until the peers stop delivering.
    for (let seen = -1; !daemon && hasCaller() && seen < deliveries();) {
      seen = deliveries();
      await sleep(env.clock, QUIET_MS, call.signal);
    }
    return { waitingShards: grid.view.outbox.shards, peers: await allPeerStatus(node) };
  },
  ending({ waitingShards, peers }) {
    const isAnySilent = peers.some(({ online, mode }) => !online && mode === 'active');
    return waitingShards > 0 || isAnySilent ? 'partial' : 'done';
  },
});
