import { createCipheriv } from 'node:crypto';
import { KiB } from '../base/bytes.js';
import { discard } from '../platform/memory.js';

// AES-256 in CFB mode with an IV of zeros, in place: each block is XORed with the encryption of the ciphertext block
// before it. OpenSSL's own CFB takes one block at a time, so its much faster ECB and CBC make the same key stream.

export const BLOCK_BYTES = 16;
/** Small enough to stay in the processor's cache from one step to the next. */
const PIECE_BYTES = 128 * KiB;

/**
 * This loop is a function of its own for speed. V8 optimises it while it runs, and inside a larger function would throw
 * that work away each time it reached the code after the loop.
 */
function xorWords(words: BigInt64Array, streamWords: BigInt64Array): void {
  for (let at = 0; at < words.length; at++) words[at]! ^= streamWords[at]!;
}

/** Both must begin at a multiple of 8 in their memory. */
function xorInto(target: Uint8Array, stream: Uint8Array): void {
  const length = Math.min(target.length, stream.length);
  const words = new BigInt64Array(target.buffer, target.byteOffset, length >> 3);
  xorWords(words, new BigInt64Array(stream.buffer, stream.byteOffset, words.length));
  for (let at = length & ~7; at < length; at++) target[at]! ^= stream[at]!;
}

/** @param streamAfter Gives, for each whole block of a piece, the key stream of the block after it. */
function xorKeyStream(bytes: Uint8Array, first: Buffer, streamAfter: (piece: Uint8Array) => Buffer): void {
  const carried = new Uint8Array(first);
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    const piece = bytes.subarray(at, at + PIECE_BYTES);
    const stream = streamAfter(piece);
    xorInto(piece, carried);
    if (piece.length > BLOCK_BYTES) xorInto(piece.subarray(BLOCK_BYTES), stream);
    carried.set(stream.subarray(-BLOCK_BYTES));
    discard(stream);
  }
}

const ecb = (key: Uint8Array) => createCipheriv('aes-256-ecb', key, null);

/** CBC of the plaintext encrypts each block XOR the last result, and that XOR is the block's ciphertext. */
export function encryptInPlace(bytes: Uint8Array, key: Uint8Array): void {
  const first = ecb(key).update(Buffer.alloc(BLOCK_BYTES));
  const cbc = createCipheriv('aes-256-cbc', key, first);
  xorKeyStream(bytes, first, (piece) => cbc.update(piece));
}

export function decryptInPlace(bytes: Uint8Array, key: Uint8Array): void {
  const cipher = ecb(key);
  xorKeyStream(bytes, cipher.update(Buffer.alloc(BLOCK_BYTES)), (piece) => cipher.update(piece));
}
