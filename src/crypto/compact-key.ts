import * as openpgp from 'openpgp';
import { fromHex, toHex } from '../base/bytes.js';

/**
 * An RSA key is too long for one printed page. Its n, d and u follow from p, q and e, so the kit writes each of
 * them as the number 1 and recovery works them out again. Other kinds of key pass through as they are.
 */
interface RsaPacket {
  publicParams: { n?: Uint8Array; e: Uint8Array };
  privateParams: { d: Uint8Array; p: Uint8Array; q: Uint8Array; u: Uint8Array } | null;
}

const toNumber = (bytes: Uint8Array): bigint => BigInt(`0x${toHex(bytes)}`);

function toBytes(value: bigint): Uint8Array {
  const hex = value.toString(16);
  return new Uint8Array(fromHex(hex.length % 2 ? `0${hex}` : hex));
}

/** The modular inverse, by the extended Euclidean algorithm. */
function inverse(value: bigint, modulus: bigint): bigint {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, value % modulus, 0n, 1n];
  while (nextRemainder !== 0n) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

async function rewriteRsa(
  secretKey: Uint8Array,
  numbers: (p: bigint, q: bigint, e: bigint) => [n: bigint, d: bigint, u: bigint],
): Promise<Uint8Array> {
  const key = await openpgp.readPrivateKey({ binaryKey: secretKey });
  for (const { keyPacket } of key.getKeys()) {
    const { publicParams, privateParams } = keyPacket as unknown as RsaPacket;
    if (!publicParams.n || !privateParams) continue;
    const [n, d, u] = numbers(toNumber(privateParams.p), toNumber(privateParams.q), toNumber(publicParams.e));
    publicParams.n = toBytes(n);
    Object.assign(privateParams, { d: toBytes(d), u: toBytes(u) });
  }
  return key.write();
}

export function compactKey(secretKey: Uint8Array): Promise<Uint8Array> {
  return rewriteRsa(secretKey, () => [1n, 1n, 1n]);
}

export function expandKey(compact: Uint8Array): Promise<Uint8Array> {
  return rewriteRsa(compact, (p, q, e) => [p * q, inverse(e, (p - 1n) * (q - 1n)), inverse(p, q)]);
}
