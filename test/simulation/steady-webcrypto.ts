import * as crypto from 'node:crypto';
import { ensure } from '../../src/base/collections.js';

const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);
const imported = new Map();

function keyOf(jwk) {
  const name = `${jwk.crv} ${jwk.x} ${jwk.d}`;
  if (imported.size > 1000) imported.clear();
  if (!imported.has(name))
    imported.set(name, (jwk.d ? crypto.createPrivateKey : crypto.createPublicKey)({ key: jwk, format: 'jwk' }));
  return imported.get(name);
}

const verified = new WeakMap();

/** Each rehearsal and each new session checks the same few signatures again. */
function verify(key, signature, data) {
  const known = ensure(verified, key, () => new Map());
  if (known.size > 10_000) known.clear();
  return ensure(known, Buffer.concat([signature, data]).toString('latin1'), () =>
    crypto.verify(null, data, key, signature),
  );
}

function keyWrap(create, key, data) {
  const cipher = create(`id-aes${key.length * 8}-wrap`, key, KEY_WRAP_IV);
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

/**
 * The part of WebCrypto that openpgp.js uses with Curve25519 keys. It computes the same as Node's, but at once and from
 * the given randomness: Node's answers from other threads, in any order.
 */
export const steadyWebCrypto = (random) => ({
  async generateKey(crv) {
    // Node works the public part out for itself, and only asks that there is one.
    const privateKey = keyOf({ kty: 'OKP', crv, d: random.bytes(32).toString('base64url'), x: '' });
    return { privateKey, publicKey: crypto.createPublicKey(privateKey) };
  },
  importKey: async (format, key) => (format === 'jwk' ? keyOf(key) : Buffer.from(key)),
  exportKey: async (format, key) => (format === 'jwk' ? key.export({ format }) : key),
  sign: async (_, key, data) => crypto.sign(null, data, key),
  verify: async (_, key, signature, data) => verify(key, signature, data),
  deriveBits: async ({ public: publicKey }, privateKey) => crypto.diffieHellman({ publicKey, privateKey }),
  wrapKey: async (_, data, key) => keyWrap(crypto.createCipheriv, key, data),
  unwrapKey: async (_, data, key) => keyWrap(crypto.createDecipheriv, key, data),
});
