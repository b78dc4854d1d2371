import * as openpgp from 'openpgp';
import { expect, test } from 'vitest';
import { tagged } from '../../src/crypto/hashes.js';
import { Identity, signerOf } from '../../src/crypto/identity.js';
import { generateKey, parseSecretKey } from '../../src/crypto/key-file.js';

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
