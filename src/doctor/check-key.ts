import { systemDisk } from '../base/disk.js';
import { readJson } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';
import { fingerprintOf, isProtected, parseSecretKey, type PassphraseSource } from '../crypto/key-file.js';
import { loadKey } from '../node/create-node.js';
import { nodeFileSchema } from '../node/node-file.js';
import { commandToMakePrivate, isOpenToOthers } from '../platform/privacy.js';
import { failed, type Finding, ok, unchecked, warning } from './check.js';

/**
 * Checks the key file itself. A running daemon read it only at its start, and would not notice that it has gone bad.
 * @param passphrase Undefined if there is nobody to ask.
 * @param remedy What to advise if the key cannot be used.
 */
export async function checkKey(
  paths: Paths,
  passphrase: PassphraseSource | undefined,
  remedy: string,
): Promise<Finding> {
  const bytes = await systemDisk.read(paths.key);
  const node = await readJson(systemDisk, paths.node, nodeFileSchema);
  if (!bytes || !node) return failed(`${bytes ? paths.node : paths.key} is missing.`, remedy);
  const stored = await parseSecretKey(bytes, paths.key);
  if (fingerprintOf(stored) !== node.fingerprint)
    return failed(`${paths.key} is not the key of this node, which is ${node.fingerprint}.`, remedy);
  const canOpen = !isProtected(stored) || passphrase !== undefined;
  if (canOpen) {
    const { identity } = await loadKey(bytes, paths.key, (what) => passphrase!(what));
    const secret = await identity.open(Buffer.from(node.secret, 'base64'), paths.node);
    await identity.open(await identity.seal(secret), 'A trial message');
  }
  if ((await isOpenToOthers(paths.top)) || (await isOpenToOthers(paths.key))) {
    return warning(
      'The state folder or the key is open to other users of this machine.',
      `Run: ${commandToMakePrivate(paths.top, paths.key)}`,
    );
  }
  return canOpen
    ? ok(`The key ${node.fingerprint} signs and decrypts, and only you can read it.`)
    : unchecked('The key is under a passphrase, and was not tried.', 'Use a terminal, or set DIBS_PASSPHRASE_FILE.');
}
