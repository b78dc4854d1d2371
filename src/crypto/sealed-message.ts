import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import { asBuffer } from '../base/bytes.js';
import { sum } from '../base/collections.js';
import { BLOCK_BYTES, decryptInPlace, encryptInPlace } from './cfb.js';

// The envelope of a signed and encrypted OpenPGP message (RFC 4880, sections 4.2, 5.4, 5.9, 5.13 and 5.14).
// It is written here because openpgp.js would copy the contents a dozen times. The library still makes and checks
// the key packet and the signature.

const TAG = { sessionKey: 1, signature: 2, onePass: 4, literal: 11, encrypted: 18, checksum: 19 };
const CHECKSUM_BYTES = 20;
const CHECKSUM_HEADER = Buffer.of(0xc0 | TAG.checksum, CHECKSUM_BYTES);

const checksumOf = (bytes: Uint8Array): Buffer => hash('sha1', bytes, 'buffer');

function headerOf(tag: number, length: number): Buffer {
  const header = Buffer.of(0xc0 | tag, 0xff, 0, 0, 0, 0);
  header.writeUInt32BE(length, 2);
  return header;
}

/** Splits `bytes` into packets. They must have exactly these tags, in this order, and no partial lengths. */
function splitPackets<const Tags extends number[]>(
  bytes: Buffer,
  ...tags: Tags
): { [_ in keyof Tags]: { whole: Buffer; body: Buffer } } {
  let at = 0;
  const packets = tags.map((tag) => {
    const start = at;
    // The first byte of the length says how many bytes the length has.
    const first = bytes[at + 1] ?? 0;
    const headerBytes = first < 192 ? 2 : first < 224 ? 3 : first === 255 ? 6 : Infinity;
    if (bytes[at] !== (0xc0 | tag) || at + headerBytes > bytes.length)
      throw new Error('it is not in the form that dibs writes');
    const length =
      first < 192 ? first : first < 224 ? ((first - 192) << 8) + bytes[at + 2]! + 192 : bytes.readUInt32BE(at + 2);
    at += headerBytes + length;
    return { whole: bytes.subarray(start, at), body: bytes.subarray(start + headerBytes, at) };
  });
  if (at !== bytes.length) throw new Error('its length is wrong');
  return packets as never;
}

export interface Contents {
  plain: Uint8Array;
  /** The body of the packet with a version 4 signature of `plain`. */
  signature: Uint8Array;
}

/** @param keyPacket Has `sessionKey`, an AES-256 key, encrypted to the reader. */
export function closeEnvelope(
  { plain, signature }: Contents,
  keyId: Uint8Array,
  keyPacket: Uint8Array,
  sessionKey: Uint8Array,
): Buffer {
  const [type, keyAlgorithm, hashAlgorithm] = signature.subarray(1);
  const onePass = Buffer.of(0xc0 | TAG.onePass, 13, 3, type!, hashAlgorithm!, keyAlgorithm!, ...keyId, 1);
  // Binary, with no name and no date.
  const literal = [headerOf(TAG.literal, 6 + plain.length), Buffer.from('b\0\0\0\0\0'), plain];
  const prefix = randomBytes(BLOCK_BYTES);
  const parts = [
    prefix,
    prefix.subarray(-2),
    onePass,
    ...literal,
    headerOf(TAG.signature, signature.length),
    signature,
    CHECKSUM_HEADER,
  ];
  const encryptedBytes = sum(parts, ({ length }) => length) + CHECKSUM_BYTES;
  const start = Buffer.concat([keyPacket, headerOf(TAG.encrypted, 1 + encryptedBytes), Buffer.of(1)]);

  // `encryptInPlace` works on 64-bit words, so the message is shifted until the encrypted part starts on a multiple of
  // 8.
  const gap = -start.length & 7;
  const sealed = Buffer.allocUnsafeSlow(gap + start.length + encryptedBytes).subarray(gap);
  let at = 0;
  for (const part of [start, ...parts]) {
    sealed.set(part, at);
    at += part.length;
  }
  sealed.set(checksumOf(sealed.subarray(start.length, at)), at);
  encryptInPlace(sealed.subarray(start.length), sessionKey);
  return sealed;
}

export const keyPacketOf = (sealed: Uint8Array): Buffer =>
  splitPackets(asBuffer(sealed), TAG.sessionKey, TAG.encrypted)[0].whole;

function encryptedPartOf(sealed: Uint8Array): Buffer {
  const { body } = splitPackets(asBuffer(sealed), TAG.sessionKey, TAG.encrypted)[1];
  if (body[0] !== 1 || body.length - 1 - CHECKSUM_BYTES < BLOCK_BYTES + 4)
    throw new Error('it is not in the form that dibs writes');
  return body.subarray(1);
}

function contentsOf(opened: Buffer): Contents {
  const [, literal, signature] = splitPackets(
    opened.subarray(BLOCK_BYTES + 2),
    TAG.onePass,
    TAG.literal,
    TAG.signature,
    TAG.checksum,
  );
  return { plain: literal.body.subarray(6 + (literal.body[1] ?? 0)), signature: signature.body };
}

/** Nothing is parsed before the checksum is known to be right. The signature is for the caller to check. */
export function openEnvelope(sealed: Uint8Array, sessionKey: Uint8Array): Contents {
  const encrypted = encryptedPartOf(sealed);
  const opened = Buffer.allocUnsafeSlow(encrypted.length);
  opened.set(encrypted);
  decryptInPlace(opened, sessionKey);
  if (!timingSafeEqual(checksumOf(opened.subarray(0, -CHECKSUM_BYTES)), opened.subarray(-CHECKSUM_BYTES)))
    throw new Error('it has been changed');
  return contentsOf(opened);
}

/** For a message that is known to be as its owner sealed it. It checks nothing, and writes over `sealed`. */
export function openEnvelopeInPlace(sealed: Uint8Array, sessionKey: Uint8Array): Contents {
  const encrypted = encryptedPartOf(sealed);
  // It moves back a little, over the key packet, to start on a multiple of 8.
  const opened = Buffer.from(encrypted.buffer, encrypted.byteOffset & ~7, encrypted.length);
  encrypted.copy(opened);
  decryptInPlace(opened, sessionKey);
  return contentsOf(opened);
}
