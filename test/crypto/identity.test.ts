import { createCipheriv } from 'node:crypto';
import * as openpgp from 'openpgp';
import { expect, test } from 'vitest';
import { decryptInPlace, encryptInPlace } from '../../src/crypto/cfb.js';
import { tagged } from '../../src/crypto/hashes.js';
import { Identity, signerOf } from '../../src/crypto/identity.js';
import { generateKey, parseSecretKey } from '../../src/crypto/key-file.js';
import { closeEnvelope, keyPacketOf, openEnvelope } from '../../src/crypto/sealed-message.js';
import { GnupgUser } from '../support/gnupg-user.js';
import { noise } from '../support/scratch.js';
import { needTools } from '../support/tools.js';

const DATA = Buffer.from('the contents');
const YEAR = 365 * 86_400e3;
const identityAt = async (now = Date.now()) => new Identity(await generateKey('test', now));

test('only what the owner signed opens, even if it is encrypted to the owner', async () => {
  const [owner, other] = [await identityAt(), await identityAt()];
  expect(await owner.open(await owner.seal(DATA), 'It')).toEqual(DATA);
  for (const signingKeys of [other.key, undefined]) {
    const message = await openpgp.createMessage({ binary: DATA });
    const forged = await openpgp.encrypt({
      message,
      encryptionKeys: owner.key.toPublic(),
      signingKeys,
      format: 'binary',
    });
    await expect(owner.open(forged, 'It')).rejects.toThrow(/not sealed with this key/);
  }
});

test('an armored key that was quoted in a mail, with odd spaces, reads as a clean one', async () => {
  const { key, fingerprint } = await identityAt();
  const mailed = `Here it is:\n${key.armor().replaceAll(' ', '\u00a0').replace(/^/gm, '>  ').replaceAll('\n', ' \r\n')}`;
  expect((await parseSecretKey(Buffer.from(mailed), 'The key')).getFingerprint()).toBe(fingerprint);
});

test('a signature counts only for its own use and key', async () => {
  const [owner, other] = [await identityAt(), await identityAt()];
  const signature = await owner.sign('hello', DATA);
  expect(await signerOf(owner.publicKey, 'hello', DATA, signature)).toBe(owner.fingerprint);
  expect(await signerOf(owner.publicKey, 'offer', DATA, signature)).toBeUndefined();
  expect(await signerOf(other.publicKey, 'hello', DATA, signature)).toBeUndefined();
});

test('a key that has expired, or that comes from the future, still seals, opens and signs', async () => {
  const options = { userIDs: [{ name: 'old' }], date: new Date(Date.now() - 3 * YEAR), keyExpirationTime: 86_400 };
  const expired = await parseSecretKey(Buffer.from((await openpgp.generateKey(options)).privateKey), 'The key');
  for (const identity of [new Identity(expired), await identityAt(Date.now() + 5 * YEAR)]) {
    expect(await identity.open(await identity.seal(DATA), 'It')).toEqual(DATA);
    expect(await signerOf(identity.publicKey, 'hello', DATA, await identity.sign('hello', DATA))).toBe(
      identity.fingerprint,
    );
  }
});

test.for(['nistP384', 'nistP521'] as const)(
  'GnuPG accepts what a key on the curve %s seals',
  async (curve, context) => {
    needTools(context, 'gpg');
    const { privateKey } = await openpgp.generateKey({ curve, userIDs: [{ name: 'test' }], format: 'object' });
    const user = new GnupgUser('user');
    user.gpg(['--import'], privateKey.write());
    expect(user.gpg(['--decrypt'], await new Identity(privateKey).seal(DATA))).toEqual(DATA);
  },
);

test.for(['dsa', 'rsaEncryptSign'] as const)('a %s key with outsized numbers is refused unused', async (kind) => {
  const huge = (last: number) => new Uint8Array(2500).fill(0xff).fill(last, -1);
  const keyPacket = Object.assign(new openpgp.PublicKeyPacket(), {
    algorithm: openpgp.enums.publicKey[kind],
    publicParams:
      kind === 'dsa'
        ? { p: huge(1), q: huge(3), g: Uint8Array.of(2), y: Uint8Array.of(3) }
        : { n: huge(1), e: huge(3) },
  });
  const packets = new openpgp.PacketList();
  packets.push(keyPacket);
  const key = await openpgp.readKey({ binaryKey: packets.write() });
  // The quick check of a signature's first two hash bytes must pass, so it is made properly and then spoilt.
  const packet = Object.assign(new openpgp.SignaturePacket(), {
    signatureType: openpgp.enums.signature.binary,
    publicKeyAlgorithm: keyPacket.algorithm,
    hashAlgorithm: openpgp.enums.hash.sha224,
  });
  const message = await openpgp.createMessage({ binary: Buffer.concat([tagged('hello'), DATA]) });
  const signer = Object.assign(Object.create(key.keyPacket), { publicParams: undefined });
  await packet['sign'](signer, message.packets[0], new Date(), true, openpgp.config).catch(() => undefined);
  packet['params'] = kind === 'dsa' ? { r: huge(0), s: Uint8Array.of(7) } : { s: Uint8Array.of(7) };
  const signatures = new openpgp.PacketList();
  signatures.push(packet);

  const before = process.cpuUsage();
  expect(await signerOf(key.write(), 'hello', DATA, signatures.write())).toBeUndefined();
  expect(process.cpuUsage(before).user).toBeLessThan(500_000);
});

test('openpgp.js opens what is sealed here, and the other way round, at every kind of length', async () => {
  const identity = await identityAt();
  const keys = { decryptionKeys: identity.key, verificationKeys: identity.key, expectSigned: true, format: 'binary' };
  for (const length of [0, 1, 185, 186, 8377, 8378, 131_072, 300_001]) {
    const plain = noise(length);
    const message = await openpgp.readMessage({ binaryMessage: await identity.seal(plain) });
    expect(plain.equals((await openpgp.decrypt({ message, ...keys })).data)).toBe(true);
    const theirs = await openpgp.encrypt({
      message: await openpgp.createMessage({ binary: plain }),
      ...{ encryptionKeys: identity.key, signingKeys: identity.key, format: 'binary' },
    });
    expect(plain.equals(await identity.open(theirs, 'It'))).toBe(true);
  }
});

test('no change to the encrypted part of a message, and no cut, goes unnoticed', async () => {
  const identity = await identityAt();
  const sealed = await identity.seal(DATA);
  for (let at = sealed.length - 230; at < sealed.length; at += 3) {
    await expect(identity.open(sealed.with(at, sealed[at] ^ 1), 'It')).rejects.toThrow(/is damaged/);
    await expect(identity.open(sealed.subarray(0, at), 'It')).rejects.toThrow(/is damaged/);
  }
});

test("the owner's signature of one text does not open another", async () => {
  const identity = await identityAt();
  const sealed = await identity.seal(DATA);
  const message = await openpgp.readMessage({ binaryMessage: sealed });
  const [{ data: key }] = await openpgp.decryptSessionKeys({ message, decryptionKeys: identity.key });
  const withText = (plain) =>
    closeEnvelope({ ...openEnvelope(sealed, key), plain }, Buffer.alloc(8), keyPacketOf(sealed), key);
  expect(await identity.open(withText(DATA), 'It')).toEqual(DATA);
  await expect(identity.open(withText(Buffer.from('other contents')), 'It')).rejects.toThrow(
    /not sealed with this key/,
  );
});

test("the cipher is OpenSSL's CFB, whatever the length", () => {
  const key = noise(32, 'key');
  for (const length of [0, 1, 15, 16, 17, 33, 131_071, 131_072, 131_073, 131_089, 400_000]) {
    const bytes = new Uint8Array(noise(length));
    encryptInPlace(bytes, key);
    expect(createCipheriv('aes-256-cfb', key, Buffer.alloc(16)).update(noise(length)).equals(bytes)).toBe(true);
    decryptInPlace(bytes, key);
    expect(noise(length).equals(bytes)).toBe(true);
  }
});
