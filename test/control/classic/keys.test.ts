import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { pathsIn } from '../../../src/config/paths.js';
import { ensureNode } from '../../../src/control/classic/first-use.js';
import { Keyring } from '../../../src/control/classic/keyring.js';
import { isProtected, parseSecretKey } from '../../../src/crypto/key-file.js';
import { parseDibsrc } from '../../../src/jobs/import/dibsrc.js';
import { newNodePeer } from '../../../src/peer/contracts/contracts.js';
import { GnupgUser } from '../../support/gnupg-user.js';
import { PLAIN_ENV } from '../../support/ready-user.js';
import { needTools } from '../../support/tools.js';

function withKeyring(context) {
  needTools(context, 'gpg');
  const user = new GnupgUser('owner');
  for (const [name, value] of Object.entries({ ...user.env, USER: 'me', HOST: 'box.example.org' }))
    vi.stubEnv(name, value as string);
  onTestFinished(() => void vi.unstubAllEnvs());
  const paths = pathsIn(user.dir);
  const use = (dibsrc) =>
    ensureNode(paths, parseDibsrc(Buffer.from(dibsrc), paths.dibsrc), PLAIN_ENV, async () => 'sesame');
  return { user, paths, use };
}

test('a key is taken only by its whole address, and only if no other has it', async (context) => {
  const { user } = withKeyring(context);
  const [first, second] = [user.makeKey('twice@example.org'), user.makeKey('twice@example.org')];
  await expect(new Keyring().publicKey('ice@example.org')).rejects.toThrow('no key named');
  await expect(new Keyring().publicKey('twice@example.org')).rejects.toThrow(
    `${first} and ${second}`.replace(/\w{40}/g, (id) => id.toUpperCase()),
  );
  expect(await new Keyring().publicKey(second)).toEqual(user.gpg(['--export', second]));
  await expect(new Keyring('/absent/gpg').publicKey(second)).rejects.toThrow('Cannot run /absent/gpg');
});

test('first use takes the customary key, under its passphrase, and a named key that GnuPG lacks makes no node', async (context) => {
  const { user, paths, use } = withKeyring(context);
  writeFileSync(`${user.home}/gpg-agent.conf`, 's2k-count 65536\n');
  const fingerprint = user.makeKey('me.dibs@box.example.org', 'sesame');
  await expect(use("dibsPrivateKey = 'absent@example.org'")).rejects.toThrow('gpg --gen-key');
  expect(existsSync(paths.node)).toBe(false);
  expect(await use("dibsPrivateKey = ''")).toContain(fingerprint);
  expect(isProtected(await parseSecretKey(readFileSync(paths.key), 'The key'))).toBe(true);
});

test('a node that has a peer keeps its key, whatever dibsrc.py says later', async (context) => {
  const { user, paths, use } = withKeyring(context);
  user.makeKey();
  await use('');
  const before = readFileSync(paths.key);
  writeFileSync(
    paths.contracts,
    JSON.stringify({ v: 1, peers: [newNodePeer({ id: 'a'.repeat(40) as never, name: 'friend' })] }),
  );
  expect(await use(`dibsPrivateKey = '${user.keyName}'`)).toContain('and keeps it');
  expect(readFileSync(paths.key)).toEqual(before);
});
