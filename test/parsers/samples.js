import { readFileSync } from 'node:fs';
import { decode } from 'cborg';
import fc from 'fast-check';
import { fromHex } from '../../dist/base/bytes.js';
import { encodeCbor } from '../../dist/base/records.js';
import { deriveKeys, taggedHash } from '../../dist/crypto/hashes.js';
import { parseKit } from '../../dist/node/kit.js';
import { mutatedBytes, mutatedValue } from './mutations.js';

export const fixture = (path) => readFileSync(new URL(`../fixtures/${path}`, import.meta.url));
export const vectors = JSON.parse(fixture('format-1/vectors.json'));
export const samples = JSON.parse(fixture('format-1/samples.json'));
export const shard = { name: vectors.shard.name, bytes: fromHex(vectors.shard.bytes) };
export const { identity } = (await parseKit(fixture('format-1/kit.txt'), 'The kit')).key;
export const keys = deriveKeys(Uint8Array.from({ length: 32 }, (_, at) => at));
export const never = new globalThis.AbortController().signal;

export const withChecksum = (tag, bytes) => Buffer.concat([bytes, taggedHash(tag, bytes).subarray(0, 4)]);

/** The CBOR of one of the samples, mutated as a value or as bytes. A sample is a value, or its CBOR. */
export function mutatedCbor(...given) {
  const values = given.map((sample) => (sample instanceof Uint8Array ? decode(sample) : sample));
  return fc.oneof(
    { weight: 3, arbitrary: mutatedValue(...values).map(encodeCbor) },
    { weight: 1, arbitrary: mutatedBytes(...values.map(encodeCbor)) },
  );
}

export function uint32(number) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(number);
  return bytes;
}

/** A CBOR list of one item, given as bytes, over and over. */
export const cborList = (count, item) =>
  Buffer.concat([Buffer.of(0x9a), uint32(count), Buffer.alloc(count * item.length, item)]);

/** An OpenPGP packet. */
export const packet = (tag, ...parts) =>
  Buffer.concat([Buffer.of(0xc0 | tag, 0xff), uint32(Buffer.concat(parts).length), ...parts]);
