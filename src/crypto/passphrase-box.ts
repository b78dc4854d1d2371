import * as openpgp from 'openpgp';
import { asBuffer } from '../base/bytes.js';
import { FormatError } from '../base/errors.js';
import { WrongPassphrase } from './key-file.js';
import { OPENPGP_CONFIG } from './openpgp-settings.js';

/** The slowest key derivation that GnuPG 2.2 can follow. */
const config = { ...OPENPGP_CONFIG, s2kIterationCountByte: 255 };

/** The same passphrase typed on another keyboard or system gives the same bytes. */
const normalized = (passphrase: string): string => passphrase.normalize('NFC').trim();

export async function lockWithPassphrase(plain: Uint8Array, passphrase: string): Promise<Buffer> {
  const message = await openpgp.createMessage({ binary: plain });
  const locked = (await openpgp.encrypt({
    message,
    passwords: normalized(passphrase),
    format: 'binary',
    config,
  })) as Uint8Array;
  return asBuffer(locked);
}

/**
 * Whether the message has just the two packets that `lockWithPassphrase` writes. A forged one could have many key
 * packets, each of which costs a slow derivation, or one that asks Argon2 for a great deal of memory.
 */
function hasExpectedPackets({ packets }: openpgp.Message<Uint8Array>): boolean {
  const [first] = packets as { s2k?: { type: string } }[];
  return packets.length === 2 && first?.s2k?.type === 'iterated';
}

export async function openWithPassphrase(locked: Uint8Array, passphrase: string, what: string): Promise<Buffer> {
  const message = await openpgp.readMessage({ binaryMessage: locked, config }).catch(() => undefined);
  if (!message || !hasExpectedPackets(message))
    throw new FormatError(`The lock of ${what} is not one that dibs makes.`);
  try {
    const result = await openpgp.decrypt({ message, passwords: normalized(passphrase), format: 'binary', config });
    return asBuffer(result.data as Uint8Array);
  } catch (cause) {
    throw new WrongPassphrase(`Wrong passphrase for ${what}. Nothing was changed.`, { cause });
  }
}
