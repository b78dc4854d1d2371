import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { readUserFile } from '../base/text.js';
import type { Kit } from '../node/kit.js';
import { checkNativeModules } from '../platform/native-modules.js';
import { askPassphrase } from './prompts.js';

export async function readKit({
  kit,
  key,
  passphraseFile,
}: {
  kit?: string;
  key?: string;
  passphraseFile?: string;
}): Promise<Kit> {
  if ((kit === undefined) === (key === undefined))
    throw new UsageError('Give either --kit FILE, or --key FILE with --finder URL, --peer HOST:PORT or --folder DIR.');
  checkNativeModules();
  const passphrase = (what: string): Promise<string> => askPassphrase(what, passphraseFile);
  const [{ parseKit }, { loadKey }] = await Promise.all([import('../node/kit.js'), import('../node/create-node.js')]);
  if (kit !== undefined) return parseKit(await readUserFile(kit, 'kit', LIMITS.kitBytes), kit, passphrase);
  const bytes = await readUserFile(key!, 'key file', LIMITS.keyFileBytes);
  return bytes.includes('BEGIN DIBS KIT')
    ? parseKit(bytes, key!, passphrase)
    : { key: await loadKey(bytes, key!, passphrase), peers: [], folders: [], finders: [] };
}
