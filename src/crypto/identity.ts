import { randomBytes } from 'node:crypto';
import * as openpgp from 'openpgp';
import { asBuffer, fromHex } from '../base/bytes.js';
import { FormatError, reasonOf } from '../base/errors.js';
import type { Fingerprint } from '../base/ids.js';
import { discard } from '../platform/memory.js';
import { tagged } from './hashes.js';
import { fingerprintOf } from './key-file.js';
import { ANY_TIME, dateOfUse, OPENPGP_CONFIG as config } from './openpgp-settings.js';
import { closeEnvelope, keyPacketOf, openEnvelope, openEnvelopeInPlace } from './sealed-message.js';

const KIND = openpgp.enums.signature;
const SETTINGS = { ...openpgp.config, ...config };

/** `SignaturePacket.sign` with its last argument, which the types of openpgp.js leave out. */
interface Signing {
  sign(key: object, data: object, date: Date, detached: boolean, settings: openpgp.Config): Promise<void>;
}

/** A signature over a whole pack. openpgp.js hashes a copy of what is signed; `dropCopy` frees that copy early. */
class PackSignature extends openpgp.SignaturePacket {
  #copy: Uint8Array | undefined;

  toHash(...args: unknown[]): Uint8Array {
    const library = openpgp.SignaturePacket.prototype as unknown as PackSignature;
    this.#copy = library.toHash.apply(this, args);
    return this.#copy;
  }

  dropCopy(): void {
    discard(this.#copy);
  }
}

/**
 * Left to choose, openpgp.js takes SHA-512 for an Ed25519 key, which processors run at a third of the speed. Only the
 * larger curves need it: GnuPG refuses their signatures of a shorter hash.
 */
const hashFor = ({ algorithm, curve }: openpgp.AlgorithmInfo): openpgp.enums.hash =>
  /384|448|512|521/.test(curve ?? algorithm) ? openpgp.enums.hash.sha512 : openpgp.enums.hash.sha256;

const literalOf = async (binary: Uint8Array): Promise<object> => (await openpgp.createMessage({ binary })).packets[0]!;

function statementOf(tag: string, data: Uint8Array): Promise<openpgp.Message<Uint8Array>> {
  return openpgp.createMessage({ binary: new Uint8Array(Buffer.concat([tagged(tag), data])) });
}

const notOpened = (what: string, cause: unknown): FormatError =>
  new FormatError(`${what} is damaged, or was not sealed with this key: ${reasonOf(cause)}.`, { cause });

/** The node's unlocked OpenPGP key, and what it can do. */
export class Identity {
  static #lastRead: Identity | undefined;

  readonly fingerprint: Fingerprint;
  readonly publicKey: Buffer;
  /** The public key without its user ids, which may give a name and an e-mail address away. */
  readonly bareKey: Buffer;
  /** The unlocked key, in the form that crosses to worker threads. */
  readonly secretKey: Uint8Array;
  readonly #date: Date;

  constructor(readonly key: openpgp.PrivateKey) {
    this.fingerprint = fingerprintOf(key);
    this.publicKey = asBuffer(key.toPublic().write());
    const bare = key.toPublic();
    bare.users = [];
    this.bareKey = asBuffer(bare.write());
    this.secretKey = key.write();
    this.#date = dateOfUse(key);
  }

  /** Remembers the last key that it parsed, because a worker thread is sent the same one with every pack. */
  static async read(secretKey: Uint8Array): Promise<Identity> {
    const last = Identity.#lastRead;
    if (last && Buffer.compare(last.secretKey, secretKey) === 0) return last;
    const identity = new Identity(await openpgp.readPrivateKey({ binaryKey: secretKey }));
    Identity.#lastRead = identity;
    return identity;
  }

  /** One OpenPGP message, signed by and encrypted to this key: AES-256 in a version 1 SEIPD packet. */
  async seal(plain: Uint8Array): Promise<Uint8Array> {
    const options = { date: this.#date, config };
    const { keyPacket: signer } = await this.key.getSigningKey(undefined, this.#date, undefined, SETTINGS);
    const signature = Object.assign(new PackSignature(), {
      signatureType: KIND.binary,
      publicKeyAlgorithm: signer.algorithm,
      hashAlgorithm: hashFor(signer.getAlgorithmInfo()),
    });
    await (signature as unknown as Signing).sign(signer, await literalOf(plain), this.#date, true, SETTINGS);
    signature.dropCopy();
    const sessionKey = { data: new Uint8Array(randomBytes(32)), algorithm: 'aes256' } as const;
    const keyPacket = await openpgp.encryptSessionKey({
      ...options,
      ...sessionKey,
      encryptionKeys: this.key,
      format: 'binary',
    });
    return closeEnvelope(
      { plain, signature: signature.write() },
      fromHex(signer.getKeyID().toHex()),
      keyPacket,
      sessionKey.data,
    );
  }

  /**
   * @param onDecrypted Called as soon as `sealed` is no longer needed, so that the caller can free it.
   * @throws FormatError unless this key both opens and signed the message.
   */
  async open(sealed: Uint8Array, what: string, onDecrypted?: () => void): Promise<Buffer> {
    try {
      const { plain, signature } = openEnvelope(sealed, await this.#sessionKeyOf(sealed));
      onDecrypted?.();
      const packet = new PackSignature();
      packet.read(signature);
      // The public key, which anyone has, contains signatures by this key over itself. openpgp.js would accept one of
      // those as the signature of a message, so the type is checked here.
      if (packet.signatureType !== KIND.binary) throw new Error('its signature is of another kind');
      const signerAt = (date: Date | null) => this.key.getSigningKey(packet.issuerKeyID, date, undefined, SETTINGS);
      const { keyPacket: signer } = await signerAt(packet.created).catch(() => signerAt(ANY_TIME));
      await packet.verify(signer, KIND.binary, await literalOf(plain), ANY_TIME, true, SETTINGS);
      packet.dropCopy();
      return asBuffer(plain);
    } catch (cause) {
      throw notOpened(what, cause);
    }
  }

  /** Decrypts, in place, a message whose hash has been found in something that this key signed. */
  async openAuthentic(sealed: Uint8Array, what: string): Promise<Buffer> {
    try {
      return asBuffer(openEnvelopeInPlace(sealed, await this.#sessionKeyOf(sealed)).plain);
    } catch (cause) {
      throw notOpened(what, cause);
    }
  }

  async #sessionKeyOf(sealed: Uint8Array): Promise<Uint8Array> {
    const message = await openpgp.readMessage({
      binaryMessage: new Uint8Array(keyPacketOf(sealed)),
      config: { ...config, enforceGrammar: false },
    });
    const [key] = await openpgp.decryptSessionKeys({ date: ANY_TIME, config, message, decryptionKeys: this.key });
    return key!.data;
  }

  async sign(tag: string, data: Uint8Array): Promise<Buffer> {
    const message = await statementOf(tag, data);
    const options = {
      message,
      signingKeys: this.key,
      detached: true,
      format: 'binary',
      date: this.#date,
      config,
    } as const;
    return asBuffer((await openpgp.sign(options)) as Uint8Array);
  }
}

const MAX_RSA_BYTES = { modulus: 2048, exponent: 8 };
const MAX_SIGNATURES_OF_SUBKEY = 4;

/**
 * A stranger can choose a DSA or RSA key whose numbers make checking one signature block the process for many seconds.
 * So this refuses oversized RSA keys, besides the algorithms and sizes that the settings reject.
 */
function isSafeToVerifyWith({ keyPacket }: openpgp.Key | openpgp.Subkey, settings: openpgp.Config): boolean {
  if (settings.rejectPublicKeyAlgorithms.has(keyPacket.algorithm)) return false;
  const { n, e } = keyPacket.publicParams as { n?: Uint8Array; e?: Uint8Array };
  if (!n || !e) return true;
  return 8 * n.length >= settings.minRSABits && n.length <= MAX_RSA_BYTES.modulus && e.length <= MAX_RSA_BYTES.exponent;
}

/** The fingerprint of `publicKey` if that key, or a subkey bound to it, made the signature. It needs no user id. */
export async function signerOf(
  publicKey: Uint8Array,
  tag: string,
  data: Uint8Array,
  signature: Uint8Array,
): Promise<Fingerprint | undefined> {
  try {
    const key = await openpgp.readKey({ binaryKey: publicKey });
    const [packet] = (await openpgp.readSignature({ binarySignature: signature })).packets;
    const [signer] = key.getKeys(packet!.issuerKeyID);
    if (!signer || ![key, signer].every((each) => isSafeToVerifyWith(each, SETTINGS))) return undefined;
    if (signer instanceof openpgp.Subkey) {
      // A stranger could attach any number of signatures to make the check slow, so only the newest few are kept.
      for (const signatures of [signer.bindingSignatures, signer.revocationSignatures])
        signatures.sort((a, b) => Number(b.created) - Number(a.created)).splice(MAX_SIGNATURES_OF_SUBKEY);
      // A subkey signs back, so that nobody can claim another's subkey, and its signatures, for a key of their own.
      const { embeddedSignature } = await signer.verify(ANY_TIME, SETTINGS);
      const bound = { key: key.keyPacket, bind: signer.keyPacket };
      await embeddedSignature!.verify(signer.keyPacket, KIND.keyBinding, bound, ANY_TIME, false, SETTINGS);
    }
    const [literal] = (await statementOf(tag, data)).packets;
    await packet!.verify(signer.keyPacket, KIND.binary, literal!, ANY_TIME, true, SETTINGS);
    return key.keyPacket.version === 4 ? fingerprintOf(key) : undefined;
  } catch {
    return undefined;
  }
}
