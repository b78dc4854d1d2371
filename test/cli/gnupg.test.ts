import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { User } from '../support/processes.js';
import { userWithFolders } from '../support/ready-user.js';
import { SAVED_FORMS } from '../support/saved-forms.js';
import { hashTree, scratch, writeTree } from '../support/scratch.js';
import { needTools } from '../support/tools.js';

function gnupg(passphrase = '') {
  const home = join(scratch(), 'g');
  mkdirSync(home, 0o700);
  onTestFinished(() => void spawnSync('gpgconf', ['--homedir', home, '--kill', 'all']));
  return (args, input = undefined) => {
    const common = [
      '--homedir',
      home,
      '--batch',
      '--pinentry-mode',
      'loopback',
      '--passphrase',
      passphrase,
      '--status-fd',
      '2',
    ];
    const { status, stdout, stderr } = spawnSync('gpg', [...common, ...args], { input });
    expect(status, stderr.toString()).toBe(0);
    return { stdout, stderr: stderr.toString() };
  };
}

async function expectGpgOpensAPack(gpg, user) {
  const { packs } = await user.json('inspect');
  const { bytes } = await user.run('inspect', '--pack', packs.find(({ kind }) => kind === 'data').id);
  const { stdout, stderr } = gpg(['--decrypt'], bytes);
  expect(stdout.subarray(0, 4).toString()).toBe('DIBP');
  expect(stdout.includes('plain as day')).toBe(true);
  expect(stderr).toContain('DECRYPTION_INFO 2 9');
  expect(stderr).toMatch(new RegExp(`VALIDSIG .* ${(await user.json('status')).fingerprint.toUpperCase()}\n`));
}

test('gpg imports a generated key without complaint, decrypts a pack and verifies its signature', async (context) => {
  needTools(context, 'gpg');
  const gpg = gnupg();
  const { user } = await userWithFolders(3);
  writeTree(user.watched, { note: 'plain as day' });
  await user.json('backup');
  expect(gpg(['--import', join(user.dir, 'key.asc')]).stderr).not.toMatch(/WARNING|unavailable/);
  await expectGpgOpensAPack(gpg, user);
});

test.for([
  { algorithm: 'default', passphrase: 'open sésame', armor: true },
  { algorithm: 'future-default', passphrase: '', armor: false },
])(
  'a GnuPG key ($algorithm) backs up, and recovers from its kit and by itself',
  async ({ algorithm, passphrase, armor }, context) => {
    needTools(context, 'gpg');
    const [folder, gpg] = [scratch(), gnupg(passphrase)];
    const [keyFile, kit, disk, secret] = ['key', 'kit', 'disk', 'secret'].map((name) => join(folder, name));
    gpg(['--quick-generate-key', 'Test <test@example.org>', algorithm, 'default', '1y']);
    const exported = gpg([...(armor ? ['--armor'] : []), '--export-secret-keys']).stdout;
    const notepad = SAVED_FORMS['UTF-16 with a BOM and CRLF'];
    writeFileSync(keyFile, armor ? notepad(exported.toString()) : exported);
    const [owner, heir, other] = ['owner', 'heir', 'other'].map((name) => new User(name));

    if (passphrase) {
      expect((await owner.run('init', '--key', keyFile)).stderr).toContain('DIBS_PASSPHRASE_FILE');
      for (const user of [owner, heir, other]) user.env = { DIBS_PASSPHRASE_FILE: secret };
      writeFileSync(secret, 'wrong\n');
      expect(await owner.run('init', '--key', keyFile)).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('Wrong passphrase'),
      });
      expect(existsSync(owner.dir)).toBe(false);
      writeFileSync(secret, notepad(`${passphrase}\n`));
    }
    await owner.init('none', '--key', keyFile);
    await owner.json('start');
    await owner.json('peer', 'add', '--folder', disk);
    const original = hashTree(writeTree(owner.watched, { note: 'plain as day' }));
    await owner.json('backup');
    await expectGpgOpensAPack(gpg, owner);
    expect(await owner.json('kit', '--out', kit)).toMatchObject({ passphrase: passphrase !== '' });
    expect(readFileSync(kit, 'utf8').split('\n').length).toBeLessThanOrEqual(62);
    await owner.json('stop');

    await heir.json('recover', '--kit', kit);
    expect(hashTree(join(heir.dir, 'recovery/autoBackup'))).toEqual(original);
    await other.json('recover', '--key', keyFile, '--folder', disk);
    expect(hashTree(join(other.dir, 'recovery/autoBackup'))).toEqual(original);
    heir.env = {};
    expect((await heir.run('snapshots')).code).toBe(passphrase ? 1 : 0);
  },
);

test('a key that cannot encrypt, and a public key, are refused with the remedy', async (context) => {
  needTools(context, 'gpg');
  const [file, gpg, user] = [join(scratch(), 'key'), gnupg(), new User('owner')];
  gpg(['--quick-generate-key', 'Test <test@example.org>', 'ed25519']);
  writeFileSync(file, gpg(['--export-secret-keys']).stdout);
  expect((await user.run('init', '--key', file)).stderr).toContain('gpg --quick-add-key');
  writeFileSync(file, gpg(['--armor', '--export']).stdout);
  expect((await user.run('init', '--key', file)).stderr).toContain('--export-secret-keys');
});
