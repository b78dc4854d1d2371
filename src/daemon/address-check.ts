import { isDiskFull } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import type { NodeWith } from '../node/parts.js';
import { isPassive, type NodePeer } from '../peer/contracts/contracts.js';
import type { Holder } from '../peer/holder.js';
import type { Ticker } from './ticker.js';

type CheckingNode = NodeWith<'closing' | 'contracts' | 'directory' | 'finderEvidence' | 'grid' | 'network'>;

async function deadAddressesOf({ network, closing }: CheckingNode, peer: NodePeer): Promise<string[]> {
  const answers = await Promise.all(peer.addresses.map((address) => network.answersAt(peer.id, address, closing)));
  return peer.addresses.filter((_, at) => !answers[at]);
}

/**
 * A peer behind a router may call us every day, while none of its addresses can be dialled. After a fire it has nowhere
 * to call, and those addresses are all that the kit has. So once in each session, this finds out which of them work.
 * It runs until the node closes.
 */
export async function checkAddresses(node: CheckingNode, ticker: Ticker): Promise<void> {
  const { directory, contracts, grid } = node;
  const checked = new Map<HolderId, { holder: Holder; addresses: string }>();
  const check = async (peer: NodePeer): Promise<void> => {
    const { holder, wasDialled, relayed } = directory.stateOf(peer);
    const addresses = peer.addresses.join();
    const last = checked.get(peer.id);
    if (!holder || (last?.holder === holder && last.addresses === addresses)) return;
    const isProven = wasDialled && !relayed && peer.addresses.length === 1;
    const dead = isProven ? [] : await deadAddressesOf(node, peer);
    // If the peer has gone meanwhile, its silence says nothing about its addresses.
    if (directory.stateOf(peer).holder !== holder) return;
    checked.set(peer.id, { holder, addresses });
    const liveAddresses = peer.addresses.filter((address) => !dead.includes(address));
    await grid.maintenance.noteAddresses(peer.id, { deadAddresses: dead, liveAddresses });
    node.finderEvidence.refresh();
  };
  for (;;) {
    await ticker.next();
    const dialable = contracts.value.peers.filter((peer): peer is NodePeer => peer.kind === 'node' && !isPassive(peer));
    // What was found counts even if it could not be saved, as on a full disk, and the next check must still be made.
    await Promise.all(dialable.map(check)).catch((error: unknown) => {
      if (!isDiskFull(error)) throw error;
    });
  }
}
