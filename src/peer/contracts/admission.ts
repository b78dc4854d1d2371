import { timingSafeEqual } from 'node:crypto';
import { dialable } from '../addresses.js';
import { Refusal } from '../holder.js';
import type { Hello } from '../wire/hello.js';
import { addPeer, type Contracts, newNodePeer, nodePeer, type NodePeer } from './contracts.js';
import { inviteProof } from './invite.js';

/** Takes in what a peer signed about itself: where it is now, and what it gives. */
export function learnFrom(hello: Hello, peer: NodePeer): void {
  if (hello.guest) return;
  peer.publicKey = hello.publicKey.toString('base64');
  if (hello.addresses.join() !== peer.announced.join()) {
    // An address that the user gave stays: the peer may not know how it is reached from here.
    const given = peer.addresses.filter((address) => !peer.announced.includes(address));
    peer.addresses = dialable([...given, ...hello.addresses]);
    peer.announced = hello.addresses;
  }
  if (!hello.terms) return;
  peer.getBytes = hello.terms.giveBytes;
  peer.asksPassive = hello.terms.passive;
}

/** Makes the contract with the writer of `hello`, or gives an existing one the new terms. */
export function enterContract(
  contracts: Contracts,
  hello: Hello,
  terms: Pick<NodePeer, 'giveBytes' | 'deleteDelayMs'> & Partial<NodePeer>,
): void {
  if (!nodePeer(contracts, hello.fingerprint))
    addPeer(contracts, newNodePeer({ id: hello.fingerprint, name: hello.name }));
  const peer = nodePeer(contracts, hello.fingerprint)!;
  // What was promised before stays promised: an invite never shrinks a contract.
  Object.assign(peer, terms, {
    giveBytes: Math.max(peer.giveBytes, terms.giveBytes),
    deleteDelayMs: Math.max(peer.deleteDelayMs, terms.deleteDelayMs),
    retiring: false,
  });
  learnFrom(hello, peer);
}

/** Makes the contract for the invite that `hello` proves it has, and marks the invite as used. @throws Refusal */
export function redeemInvite(contracts: Contracts, hello: Hello, now: number): void {
  const invite = contracts.invites.find(({ key }) => {
    const proof = inviteProof(key, hello.statement);
    return hello.inviteProof?.length === proof.length && timingSafeEqual(hello.inviteProof, proof);
  });
  const refuse = (reason: string): Refusal => new Refusal('invite', `${reason} Ask for a new one.`);
  if (!invite) throw refuse('That invite is unknown there, or expired long ago.');
  // The same caller may redeem again while its contract stands, because our answer may have been lost.
  const again = invite.usedBy === hello.fingerprint && nodePeer(contracts, hello.fingerprint);
  if (invite.usedBy && !again) throw refuse('That invite has been used.');
  if (now > invite.expires) throw refuse('That invite has expired.');
  if (hello.guest || (hello.terms?.giveBytes ?? 0) < invite.getBytes)
    throw refuse('The terms of that invite were changed.');
  if (again) return;
  invite.usedBy = hello.fingerprint;
  enterContract(contracts, hello, { giveBytes: invite.giveBytes, deleteDelayMs: invite.deleteDelayMs });
}
