import * as openpgp from 'openpgp';
import { expect, test } from 'vitest';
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
