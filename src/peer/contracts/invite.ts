import { base32nopad } from '@scure/base';
import { z } from 'zod';
import { fromHex, sameBytes, toHex } from '../../base/bytes.js';
import { UsageError } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { bytesSchema, countSchema, decodeRecord, encodeRecord } from '../../base/records.js';
import { mac, taggedHash } from '../../crypto/hashes.js';
import { dialable } from '../addresses.js';

export interface Invite {
  inviter: Fingerprint;
  addresses: string[];
  token: Uint8Array;
  /** From the inviter's side. */
  giveBytes: number;
  getBytes: number;
}

const PREFIX = 'dibs1';
const CHECK_BYTES = 4;
const LONGEST_CODE = 8192;

const codeSchema = z.object({
  f: bytesSchema.refine((bytes) => bytes.length === 20),
  a: z.array(z.string()),
  t: bytesSchema,
  give: countSchema,
  get: countSchema,
});

const checkOf = (record: Uint8Array): Buffer => taggedHash('invite-check', record).subarray(0, CHECK_BYTES);

/** Letters and digits only, so that a double click selects it and no shell or chat program changes it. */
export function formatInvite({ inviter, addresses, token, giveBytes, getBytes }: Invite): string {
  const record = encodeRecord({ f: fromHex(inviter), a: addresses, t: token, give: giveBytes, get: getBytes });
  return PREFIX + base32nopad.encode(Buffer.concat([record, checkOf(record)])).toLowerCase();
}

function bytesOfCode(code: string): Uint8Array | undefined {
  const clean = code.replace(/[^a-z\d]/gi, '').toLowerCase();
  if (!clean.startsWith(PREFIX) || clean.length > LONGEST_CODE) return undefined;
  try {
    return base32nopad.decode(clean.slice(PREFIX.length).toUpperCase());
  } catch {
    return undefined;
  }
}

export function parseInvite(code: string): Invite {
  const bytes = bytesOfCode(code);
  const record = bytes?.subarray(0, -CHECK_BYTES);
  if (!bytes || !record || !sameBytes(bytes.subarray(-CHECK_BYTES), checkOf(record))) {
    throw new UsageError(`That invite code is damaged or cut short. Copy all of it; it starts with ${PREFIX}.`);
  }
  const { f, a, t, give, get } = decodeRecord(codeSchema, record, 'The invite');
  return { inviter: toHex<Fingerprint>(f), addresses: dialable(a), token: t, giveBytes: give, getBytes: get };
}

export function inviteKeyOf(token: Uint8Array): string {
  return toHex(taggedHash('invite-key', token));
}

/** Shows that the writer of this very hello has the code, without giving the token to whoever listens at the address. */
export function inviteProof(key: string, statement: Uint8Array): Buffer {
  return mac(fromHex(key), statement);
}
