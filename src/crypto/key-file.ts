import * as openpgp from 'openpgp';
import { DibsError, reasonOf } from '../base/errors.js';
import type { Fingerprint } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { decodeText } from '../base/text.js';
import { dateOfUse, OPENPGP_CONFIG as config } from './openpgp-settings.js';

export class WrongPassphrase extends DibsError {}

/** Asked only when something is under a passphrase. `what` names it. */
export type PassphraseSource = (what: string) => Promise<string>;

/** A day back, so that a machine whose clock is a little slow does not see a key from the future. */
const BACKDATE_MS = 24 * 60 * 60 * 1000;

interface Resignable {
  sign(key: unknown, data: unknown, date: Date, detached: boolean, config: openpgp.Config): Promise<void>;
}

export async function generateKey(name: string, now: number): Promise<openpgp.PrivateKey> {
  const date = new Date(now - BACKDATE_MS);
  const userIDs = [{ name: `${name.replace(/[<>()]/g, '')} (dibs)` }];
  const options = { type: 'ecc', curve: 'ed25519Legacy', userIDs, date, format: 'object', config } as const;
  const { privateKey } = await openpgp.generateKey(options);
  // openpgp.js lists SHA-3 among the key's preferences, which makes GnuPG 2.2 warn and prompt. So the user id is signed
  // again without it.
  const user = privateKey.users[0]!;
  const signature = user.selfCertifications[0]!;
  signature.preferredHashAlgorithms = [openpgp.enums.hash.sha256, openpgp.enums.hash.sha512];
  signature.rawNotations = [];
  const signed = { userID: user.userID, key: privateKey.keyPacket };
  await (signature as unknown as Resignable).sign(privateKey.keyPacket, signed, date, false, openpgp.config);
  return openpgp.readPrivateKey({ binaryKey: privateKey.write() });
}

/** Mends what mail programs and editors do to an armored block: indents, quote marks, blank lines, text around it. */
function cleanArmor(text: string): string | undefined {
  const lines = text.split('\n').map((line) =>
    line
      .replace(/^[\s>]+/, '')
      .replace(/\s+/g, ' ')
      .trimEnd(),
  );
  const armorLines = lines.flatMap((line, index) =>
    /^-----(BEGIN|END) PGP .* KEY BLOCK-----$/i.test(line) ? [index] : [],
  );
  if (armorLines.length < 2) return undefined;
  const start = Math.max(
    0,
    armorLines.findIndex((index) => /BEGIN PGP PRIVATE/i.test(lines[index]!)),
  );
  const [begin, end] = [armorLines[start]!, armorLines[start + 1] ?? lines.length - 1];
  const body = lines.slice(begin + 1, end).filter((line) => line !== '' && !line.includes(':'));
  return [
    lines[begin]!.toUpperCase(),
    '',
    ...body.map((line) => line.replaceAll(' ', '')),
    lines[end]!.toUpperCase(),
  ].join('\n');
}

/** Drops what dibs has no use for and that would swell every hello and the kit: photos and others' signatures. */
function withoutExtras<K extends openpgp.Key>(key: K): K {
  key.users = key.users.filter((user) => user.userID);
  for (const user of key.users) user.otherCertifications = [];
  return key;
}

/** Reads one key, secret or public, armored or binary. */
export async function parseKey(bytes: Uint8Array, what: string): Promise<openpgp.Key> {
  let keys: openpgp.Key[];
  try {
    const armoredKeys = cleanArmor(decodeText(bytes));
    keys = await (armoredKeys ? openpgp.readKeys({ armoredKeys }) : openpgp.readKeys({ binaryKeys: bytes }));
  } catch (cause) {
    throw new DibsError(`${what} is not an OpenPGP key, or is damaged. Export one with gpg.`, { cause });
  }
  if (keys.length > 1) throw new DibsError(`${what} holds ${keys.length} keys. Export just one, by its fingerprint.`);
  const key = withoutExtras(keys[0]!);
  if (key.keyPacket.version !== 4) throw new DibsError(`${what} is not a version 4 key, which dibs needs.`);
  if (key.toPublic().write().length > LIMITS.publicKeyBytes) {
    throw new DibsError(`${what} is too large: its public part may take ${LIMITS.publicKeyBytes} bytes.`);
  }
  return key;
}

export function fingerprintOf(key: openpgp.Key): Fingerprint {
  return key.getFingerprint() as Fingerprint;
}

export function isProtected(key: openpgp.PrivateKey): boolean {
  return key.getKeys().some(({ keyPacket }) => {
    const packet = keyPacket as openpgp.SecretKeyPacket;
    return !packet.isDummy() && !packet.isDecrypted();
  });
}

export async function parseSecretKey(bytes: Uint8Array, what: string): Promise<openpgp.PrivateKey> {
  const key = await parseKey(bytes, what);
  if (!key.isPrivate()) throw new DibsError(`${what} is a public key. Export it with gpg --export-secret-keys.`);
  const needs = (ability: string, advice: string) => (cause: unknown) => {
    throw new DibsError(`${what} cannot ${ability} (${reasonOf(cause)}). ${advice}`, { cause });
  };
  await key
    .getSigningKey(undefined, dateOfUse(key))
    .catch(needs('sign', 'Use an RSA or Ed25519 key that is not revoked.'));
  await key
    .getEncryptionKey(undefined, dateOfUse(key))
    .catch(needs('encrypt', `Add a subkey: gpg --quick-add-key ${key.getFingerprint()} default encr`));
  return key;
}

export async function unlockKey(key: openpgp.PrivateKey, passphrase: string): Promise<openpgp.PrivateKey> {
  try {
    return await openpgp.decryptKey({ privateKey: key, passphrase: [passphrase, passphrase.trim()], config });
  } catch (cause) {
    throw new WrongPassphrase('Wrong passphrase for the key. Nothing was changed.', { cause });
  }
}

export function protectKey(key: openpgp.PrivateKey, passphrase: string): Promise<openpgp.PrivateKey> {
  return openpgp.encryptKey({ privateKey: key, passphrase, config });
}

/** Whether `name` is the key's e-mail address, a whole user id of it, or the end of its fingerprint. */
export function isNamed(key: openpgp.Key, name: string): boolean {
  const wanted = name.trim().toLowerCase();
  const userIds = key.getUserIDs().map((userId) => userId.toLowerCase());
  const isId = wanted.length >= 16 && key.getFingerprint().endsWith(wanted.replace(/^0x/, ''));
  return isId || userIds.some((userId) => userId === wanted || userId.includes(`<${wanted.replace(/^.*<|>$/g, '')}>`));
}
