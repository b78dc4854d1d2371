import { hostname } from 'node:os';
import type { Environment } from '../../base/environment.js';
import { DibsError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Paths } from '../../config/paths.js';
import { fingerprintOf, isNamed, type PassphraseSource } from '../../crypto/key-file.js';
import { type Dibsrc, keyNameIn } from '../../jobs/import/dibsrc.js';
import { initNode, isUnused, loadKey, type NodeKey, replaceKey } from '../../node/create-node.js';
import { unlessDamaged } from '../../node/damaged-state.js';
import { readNodeFile } from '../../node/node-file.js';
import { NodeInUse } from '../../node/node-lock.js';
import { readKeyFile } from '../../node/open-state.js';
import { plainText } from '../../peer/contracts/contracts.js';
import { Keyring } from './keyring.js';

/** The node's name: its key's e-mail address. Peers that ran add_peer know us by that, so all others should too. */
const nameAfter = ({ stored }: NodeKey): string | undefined =>
  plainText(stored.users[0]?.userID?.email ?? '', LIMITS.nameLength) || undefined;

async function loadFromKeyring(keyring: Keyring, id: string, name: string, ask: PassphraseSource): Promise<NodeKey> {
  let given: Promise<string> | undefined;
  const passphrase = (): Promise<string> => (given ??= ask(`the key ${name}`));
  return loadKey(await keyring.secretKey(id, passphrase), `The key ${name}`, passphrase);
}

/** The secret key that dibsrc.py names, if it names one. */
export async function namedKey(dibsrc: Dibsrc, passphrase: PassphraseSource): Promise<NodeKey | undefined> {
  const name = keyNameIn(dibsrc);
  if (name === undefined) return undefined;
  const keyring = new Keyring(dibsrc.values.gpgProg?.text);
  const id = await keyring.find(name, 'secret');
  if (id) return loadFromKeyring(keyring, id, name, passphrase);
  throw new DibsError(
    `${dibsrc.file} names the key ${name}, and GnuPG has no such secret key.\nMake it with "gpg --gen-key", or import it with "gpg --import FILE".`,
  );
}

/** The key that the original DIBS uses when dibsrc.py names none. */
async function defaultKey({ values }: Dibsrc, passphrase: PassphraseSource): Promise<NodeKey | undefined> {
  const { USER: user, HOST: host = hostname() } = process.env;
  const keyring = new Keyring(values.gpgProg?.text);
  for (const name of user && Keyring.exists ? [`${user}.dibs@${host}`, `${user}@${host}`] : []) {
    // The keyring may be there although gpg is no longer installed. That counts as having no key.
    const isKnown = await keyring.find(name, 'public').catch(() => undefined);
    const id = isKnown && (await keyring.find(name, 'secret'));
    if (id) return loadFromKeyring(keyring, id, name, passphrase);
  }
  return undefined;
}

/**
 * Makes the node if there is none. The original's instructions make it before dibsrc.py says which key to use, so a
 * node made without a GnuPG key takes that key later, as long as nothing depends on the one that it has.
 * @returns What the user should hear about it.
 */
export async function ensureNode(
  paths: Paths,
  dibsrc: Dibsrc,
  env: Environment,
  passphrase: PassphraseSource,
): Promise<string | undefined> {
  const node = await readNodeFile(paths, env.disk);
  const name = keyNameIn(dibsrc);
  if (!node) {
    const key = (await namedKey(dibsrc, passphrase)) ?? (await defaultKey(dibsrc, passphrase));
    const { fingerprint } = await initNode(paths, { key, name: key && nameAfter(key), classic: true }, env);
    return key
      ? `Made the node in ${paths.top}, with the GnuPG key ${fingerprint}.`
      : `Made the node in ${paths.top}. To use a GnuPG key, set dibsPrivateKey in ${paths.dibsrc} before you add a peer.`;
  }
  // A damaged key is reported when the node is opened, with the way back.
  const own = name === undefined ? undefined : await readKeyFile(paths, env).catch(unlessDamaged);
  if (!own || (isNamed(own, name!) && fingerprintOf(own) === node.fingerprint)) return undefined;
  if (node.provisional !== true || !(await isUnused(paths, env))) {
    return `Warning: ${dibsrc.file} names the key ${name}, but this node has the key ${node.fingerprint}, and keeps it. Peers need the one that "dibs peer key" prints.`;
  }
  const key = (await namedKey(dibsrc, passphrase))!;
  await replaceKey(paths, key, nameAfter(key), env).catch((cause: unknown) => {
    if (!(cause instanceof NodeInUse)) throw cause;
    throw new DibsError(`The node cannot take the key ${name} while it runs. First run: dibs stop_daemon`, { cause });
  });
  return `The node now has the GnuPG key ${name}.`;
}
