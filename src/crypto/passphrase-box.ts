import * as openpgp from 'openpgp';
import { asBuffer } from '../base/bytes.js';
import { WrongPassphrase } from './key-file.js';
import { OPENPGP_CONFIG } from './openpgp-settings.js';

/** The slowest key derivation that GnuPG 2.2 can follow. */
const config = { ...OPENPGP_CONFIG, s2kIterationCountByte: 255 };

/** The same passphrase typed on another keyboard or system gives the same bytes. */
const normal = (passphrase: string): string => passphrase.normalize('NFC').trim();

export async function lockWithPassphrase(plain: Uint8Array, passphrase: string): Promise<Buffer> {
  const message = await openpgp.createMessage({ binary: plain });
  const locked = (await openpgp.encrypt({
    message,
    passwords: normal(passphrase),
    format: 'binary',
    config,
  })) as Uint8Array;
  return asBuffer(locked);
}

export async function openWithPassphrase(locked: Uint8Array, passphrase: string, what: string): Promise<Buffer> {
  try {
    const message = await openpgp.readMessage({ binaryMessage: locked, config });
    const result = await openpgp.decrypt({ message, passwords: normal(passphrase), format: 'binary', config });
    return asBuffer(result.data as Uint8Array);
  } catch (cause) {
    throw new WrongPassphrase(`Wrong passphrase for ${what}. Nothing was changed.`, { cause });
  }
}
