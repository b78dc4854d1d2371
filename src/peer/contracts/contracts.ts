import { z } from 'zod';
import { DibsError, UsageError } from '../../base/errors.js';
import type { Fingerprint, HolderId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { countSchema, hexSchema, keepingUnknown } from '../../base/records.js';
import { listed } from '../../base/text.js';
import { ownOfferSchema, proposalSchema, searchSchema } from './offers.js';

const common = {
  name: z.string(),
  comment: z.string().default(''),
  /** Where the user says that it stands. Read it with `siteOf`. */
  site: z.string().optional(),
  /** What it keeps for us. */
  getBytes: countSchema,
  /** Our shards are being moved away from it. */
  retiring: z.boolean().default(false),
};

const nodePeerSchema = z.looseObject({
  ...common,
  kind: z.literal('node'),
  id: hexSchema<Fingerprint>(40),
  /** In base64. A peer known only from a kit has none yet. */
  publicKey: z.string().optional(),
  addresses: z.array(z.string()),
  /** The addresses that it signed last. */
  announced: z.array(z.string()).default([]),
  /** What we keep for it, and how long after it deletes. */
  giveBytes: countSchema,
  deleteDelayMs: countSchema,
  /** Active: we dial it. Passive: we never do. */
  mode: z.enum(['active', 'passive']),
  /** Passive: we ask it never to dial us. */
  ourMode: z.enum(['active', 'passive']).default('active'),
  /** It asked us never to dial it. */
  asksPassive: z.boolean().default(false),
  /** The key of the invite with which we joined it. */
  joinedWith: z.string().optional(),
  /** The id of our offer that it took. */
  tookOffer: z.string().optional(),
});

const folderPeerSchema = z.looseObject({
  ...common,
  kind: z.literal('folder'),
  id: hexSchema<HolderId>(32),
  path: z.string(),
  deleteDelayMs: countSchema,
});

export const peerSchema = z.discriminatedUnion('kind', [nodePeerSchema, folderPeerSchema]);

const inviteSchema = z.object({
  /** The key that the code's token gives; the code itself is not kept. */
  key: hexSchema(64),
  expires: z.number(),
  giveBytes: countSchema,
  getBytes: countSchema,
  deleteDelayMs: countSchema,
  usedBy: hexSchema<Fingerprint>(40).optional(),
});

export const contractsSchema = z.object({
  peers: z.array(peerSchema).default([]),
  invites: z.array(keepingUnknown(inviteSchema)).default([]),
  offers: z.array(keepingUnknown(ownOfferSchema)).default([]),
  proposals: z.array(keepingUnknown(proposalSchema)).default([]),
  search: keepingUnknown(searchSchema).optional(),
});

export type NodePeer = z.infer<typeof nodePeerSchema>;
export type FolderPeer = z.infer<typeof folderPeerSchema>;
export type Peer = NodePeer | FolderPeer;
export type Contracts = z.infer<typeof contractsSchema>;

/** The quota of a folder for which none was given. */
export const UNLIMITED = 2 ** 50;

export function newNodePeer(fields: Pick<NodePeer, 'id' | 'name'> & Partial<NodePeer>): NodePeer {
  return nodePeerSchema.parse({
    kind: 'node',
    addresses: [],
    giveBytes: 0,
    getBytes: 0,
    deleteDelayMs: 0,
    mode: 'active',
    ...fields,
  });
}

export function nodePeer(contracts: Contracts, id: string): NodePeer | undefined {
  return contracts.peers.find((peer): peer is NodePeer => peer.kind === 'node' && peer.id === id);
}

/** Whether the contract lets us call it, at an address or through a relay. */
export const mayDial = (peer: NodePeer): boolean => peer.mode === 'active' && !peer.asksPassive;

/** Whether we may not dial it, or know no address for it. What we have to send it then waits until it calls. */
export function isPassive(peer: Peer): boolean {
  return peer.kind === 'node' && (!mayDial(peer) || peer.addresses.length === 0);
}

/** Text from another machine, made safe to show anywhere. */
export function plainText(text: string, length: number): string {
  return text
    .replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, '')
    .trim()
    .slice(0, length);
}

export function checkName(name: string): string {
  const clean = plainText(name, LIMITS.nameLength);
  if (clean === '' || clean !== name.trim()) {
    throw new UsageError(`A name has 1 to ${LIMITS.nameLength} characters, and no control characters.`);
  }
  return clean;
}

const sameName = (a: string, b: string): boolean => a.trim().toLowerCase() === b.trim().toLowerCase();

export function checkNameIsFree({ peers }: Contracts, name: string, except?: Peer): void {
  if (peers.some((peer) => peer !== except && sameName(peer.name, name))) {
    throw new UsageError(`There is a peer named ${name} already. Choose another name.`);
  }
}

/** Adds a peer, with a number after its name if that is taken. */
export function addPeer(contracts: Contracts, peer: Peer): void {
  const { peers } = contracts;
  if (peers.length >= LIMITS.peers) throw new DibsError(`A node can have ${LIMITS.peers} peers, and no more.`);
  const known = peers.find(({ id }) => id === peer.id);
  if (known) throw new DibsError(`${known.name} is a peer already. Change the contract with: dibs peer edit`);
  const wanted = plainText(peer.name, LIMITS.nameLength) || peer.id.slice(-8);
  let name = wanted;
  for (let number = 2; peers.some((each) => sameName(each.name, name)); number++) name = `${wanted}-${number}`;
  peers.push({ ...peer, name });
}

/** By name in any case, or by fingerprint or its last digits. */
export function findPeer({ peers }: Contracts, reference: string): Peer {
  const digits = reference.replace(/\s/g, '').toLowerCase();
  const byId = peers.filter(({ id }) => digits.length >= 8 && (id.endsWith(digits) || id.startsWith(digits)));
  const peer = peers.find(({ name }) => sameName(name, reference)) ?? (byId.length === 1 ? byId[0] : undefined);
  if (peer) return peer;
  const known =
    peers.length > 0 ? `The peers are ${listed(peers.map(({ name }) => name))}.` : 'There are no peers yet.';
  throw new DibsError(`There is no peer named ${reference}. ${known}`);
}
