import { z } from 'zod';
import { sameBytes } from '../../base/bytes.js';
import type { Fingerprint } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { bytesSchema, check, countSchema, decodeRecord, encodeRecord, hexSchema } from '../../base/records.js';
import { type Identity, signerOf } from '../../crypto/identity.js';
import { dialable } from '../addresses.js';
import { plainText } from '../contracts/contracts.js';
import { modeSchema, offerIdSchema } from '../contracts/offers.js';
import { Refusal } from '../holder.js';
import type { Link } from './transport.js';

export const NONCE_BYTES = 16;

const factsSchema = z.object({
  name: z.string().transform((name) => plainText(name, LIMITS.nameLength)),
  addresses: z.array(z.string()).transform(dialable),
  /** The fingerprint that the writer believes it talks to. */
  peer: hexSchema<Fingerprint>(40).optional(),
  /** A guest reads its own backup, and is not the node: it holds nothing, and its addresses are not the node's. */
  guest: z.boolean(),
  /** The writer's side of the contract. A listener that has none with the dialler leaves it out. */
  terms: z.object({ giveBytes: countSchema, deleteDelayMs: countSchema, passive: z.boolean() }).optional(),
  /** What the writer can do beyond the requests that every version knows. */
  features: z.array(z.string()).optional(),
  /** The rest of a proposal whose first terms are in `terms`. */
  proposal: z.object({ offer: offerIdSchema, getBytes: countSchema, talk: modeSchema }).optional(),
});
export type HelloFacts = z.infer<typeof factsSchema>;

type Role = 'dialler' | 'listener';
const statementSchema = factsSchema.extend({ role: z.string(), from: z.string(), to: z.string(), nonce: bytesSchema });

const signedSchema = z.object({
  statement: bytesSchema,
  signature: bytesSchema,
  publicKey: bytesSchema.refine((key) => key.length <= LIMITS.publicKeyBytes),
  inviteProof: bytesSchema.optional(),
});
export type SignedHello = z.infer<typeof signedSchema>;

/** A hello whose signature is good, and which was made for this very connection. */
export type Hello = HelloFacts & SignedHello & { fingerprint: Fingerprint };

export const greetingSchema = z.object({
  nonce: bytesSchema.refine((nonce) => nonce.length === NONCE_BYTES),
  version: z.string().transform((version) => plainText(version, LIMITS.nameLength)),
});

/**
 * Empty `facts.name` marks a hello for a stranger. It carries the key without its user ids, which would give the name
 * away.
 * @param nonce The one that the other side chose.
 */
export async function signHello(
  identity: Identity,
  role: Role,
  link: Link,
  nonce: Uint8Array,
  facts: HelloFacts,
): Promise<SignedHello> {
  const statement = encodeRecord({ ...facts, role, from: link.localId, to: link.remoteId, nonce });
  const publicKey = facts.name === '' ? identity.bareKey : identity.publicKey;
  return { statement, signature: await identity.sign('hello', statement), publicKey };
}

/**
 * Checks that a hello is signed, and was made for this connection. A recorded hello has the wrong nonce. One that a
 * machine in the middle passes on has the wrong transport ids, since that machine has its own.
 * @param role The other side's.
 * @param nonce The one that we chose.
 */
export async function checkHello(value: unknown, role: Role, link: Link, nonce: Uint8Array): Promise<Hello> {
  const signed = check(signedSchema, value, 'The hello');
  const said = decodeRecord(statementSchema, signed.statement, 'The hello');
  if (said.role !== role || said.from !== link.remoteId || said.to !== link.localId || !sameBytes(said.nonce, nonce)) {
    throw new Refusal('invalid', 'The hello was made for another connection.');
  }
  const fingerprint = await signerOf(signed.publicKey, 'hello', signed.statement, signed.signature);
  if (!fingerprint) throw new Refusal('invalid', 'The hello has no good signature.');
  return { ...said, ...signed, fingerprint };
}
