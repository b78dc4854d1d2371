import { z } from 'zod';
import { fromHex, toHex } from '../base/bytes.js';
import { FormatError } from '../base/errors.js';
import type { Fingerprint } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { check, checkRecord, countSchema, FORMAT_VERSION, hexSchema } from '../base/records.js';
import { taggedHash } from '../crypto/hashes.js';
import { type Identity, signerOf } from '../crypto/identity.js';
import { advertSchema, offerIdSchema } from '../peer/contracts/offers.js';
import { FINDER_LIMITS } from './limits.js';
import { LONGEST_URL } from './url.js';

const base64 = (bytes: number) => z.base64().max(Math.ceil(bytes / 3) * 4);

/** What a node tells a finder, and the finder passes on as it is. `statement` is JSON text. */
export const signedSchema = z.object({
  statement: z.string().max(FINDER_LIMITS.statementBytes),
  signature: base64(FINDER_LIMITS.signatureBytes),
  publicKey: base64(LIMITS.publicKeyBytes),
});
export type Signed = z.infer<typeof signedSchema>;

const common = z.object({
  key: hexSchema<Fingerprint>(40),
  /** The URL of the finder that it was made for, so that it cannot be replayed to another. */
  finder: z.string().max(LONGEST_URL),
  /** Rises with each statement of this key, so that an old one cannot be replayed. */
  seq: countSchema,
});

const SCHEMAS = {
  node: common.extend({
    addresses: z.array(z.string().max(300)).max(LIMITS.addresses),
    /** Its list of peers, sealed to itself. */
    peers: z.base64(),
  }),
  offer: common.extend({ ...advertSchema.shape, nonce: hexSchema(32), posted: countSchema, expires: countSchema }),
  withdrawal: common.extend({ offer: offerIdSchema }),
  leave: common,
};
export type Kind = keyof typeof SCHEMAS;
export type Statement<K extends Kind> = z.infer<(typeof SCHEMAS)[K]>;
export type Offer = Statement<'offer'> & { id: string };

export class BadSignature extends FormatError {}

/** The id is a hash of the poster's key and a nonce, so no other key can post an offer with the same id. */
export function offerIdOf(key: Fingerprint, nonce: string): string {
  return toHex(taggedHash('offer-id', fromHex(key + nonce))).slice(0, 20);
}

export async function signStatement<K extends Kind>(
  identity: Identity,
  kind: K,
  fields: Omit<Statement<K>, 'key'>,
): Promise<Signed> {
  const known = SCHEMAS[kind].parse({ ...fields, key: identity.fingerprint });
  const statement = JSON.stringify({ v: FORMAT_VERSION, ...known });
  const signature = await identity.sign(`finder/${kind}`, Buffer.from(statement));
  return { statement, signature: signature.toString('base64'), publicKey: identity.bareKey.toString('base64') };
}

export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new FormatError(`${what} is not JSON.`, { cause });
  }
}

/** Reads a statement whose signature was checked before. */
export function readStatement<K extends Kind>(kind: K, { statement }: Signed): Statement<K> {
  const what = `The ${kind} statement`;
  return checkRecord(SCHEMAS[kind] as z.ZodType, parseJson(statement, what), what) as Statement<K>;
}

/** @throws FormatError; BadSignature unless the key that the statement names has signed it. */
export async function openStatement<K extends Kind>(
  kind: K,
  value: unknown,
): Promise<Statement<K> & { signed: Signed }> {
  const signed = check(signedSchema, value, 'The signed statement');
  const publicKey = Buffer.from(signed.publicKey, 'base64');
  const signature = Buffer.from(signed.signature, 'base64');
  const signer = await signerOf(publicKey, `finder/${kind}`, Buffer.from(signed.statement), signature);
  const said = signer && readStatement(kind, signed);
  if (!said || said.key !== signer) throw new BadSignature('The statement is not signed by the key that it names.');
  return { ...said, signed };
}

export const withId = <T extends Statement<'offer'>>(offer: T): T & { id: string } => ({
  ...offer,
  id: offerIdOf(offer.key, offer.nonce),
});
