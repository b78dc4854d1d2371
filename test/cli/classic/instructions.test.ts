import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { VERSION } from '../../../src/base/version.js';
import { freePort, GnupgUser } from '../../support/gnupg-user.js';
import { hashTree, noise, scratch, shardsBelow, writeTree } from '../../support/scratch.js';
import { needTools } from '../../support/tools.js';

const dibsrcOf = ({ keyName, name, port }) => `dibsPublicKey = '${keyName}'
     dibsPrivateKey = '${keyName}'
     dibsAdmin = '${name}@example.org'
pythonExe = '/usr/bin/python'
smtpServer = '127.0.0.1:${port}'
hostname = '127.0.0.1'
daemonPort = ${port}
`;

const addPeer = (user, peer) =>
  user.json(
    ...['add_peer', '--email', `${peer.name}@example.org`, '--peer', peer.keyName],
    ...['--local_quota', '5000', '--remote_quota', '5000', '--comment', `trade with ${peer.name}`],
    ...['--talk', 'active', '--listen', 'active', '--host', '127.0.0.1', '--port', String(peer.port)],
  );

test("the original's set-up instructions, followed on two nodes, end in a recovered file", async (context) => {
  needTools(context, 'gpg');
  const owner = Object.assign(new GnupgUser('owner'), { port: await freePort() });
  const holder = Object.assign(new GnupgUser('holder'), { port: await freePort() });

  // Create a key. Create an empty database. Only then does dibsrc.py say which key to use.
  const fingerprint = owner.makeKey();
  holder.makeKey();
  for (const database of await Promise.all([owner.json('show_database'), holder.json('show_database')]))
    expect(database).toMatchObject({ peers: [], files: [] });
  for (const user of [owner, holder]) user.writeDibsrc(dibsrcOf(user));

  // Import each other's keys, and add the peers.
  owner.gpg(['--import'], holder.gpg(['--armor', '--export', holder.keyName]));
  holder.gpg(['--import'], owner.gpg(['--armor', '--export', owner.keyName]));
  await addPeer(owner, holder);
  expect(await addPeer(holder, owner)).toMatchObject({ id: fingerprint, giveBytes: 5_000_000 });

  // Link what is to be backed up, and start the daemons.
  const home = writeTree(scratch(), { 'Mail/inbox': noise(200_000), '.emacs': '(setq safe t)' });
  for (const name of ['Mail', '.emacs']) symlinkSync(join(home, name), join(owner.watched, name));
  expect(await holder.json('start_daemon')).toMatchObject({ addresses: [`127.0.0.1:${holder.port}`] });
  await owner.json('start_daemon');
  expect(await owner.json('send_hello', '--host', '127.0.0.1', '--port', String(holder.port))).toMatchObject({
    version: VERSION,
  });
  const shown = await owner.run('show_database', '--only', 'peers');
  expect(shown.stdout).toMatch(
    /holder\.dibs@example\.org +holder@example\.org +5 MB +5 MB +active +active .* trade with/,
  );
  expect(shown.stderr).toMatch(/dibsrc\.py, line 4: pythonExe is unused/);
  await expect.poll(async () => (await owner.json('status')).protection, { interval: 250 }).toBe('protected');
  expect(shardsBelow(join(holder.held, fingerprint))).not.toEqual([]);

  const recovered = join(owner.dir, 'recovery/autoBackup');
  await owner.json('recover_file', '--file', join(owner.watched, '.emacs'));
  expect(hashTree(recovered)).toEqual({ '.emacs': hashTree(home)['.emacs'] });
  expect((await owner.json('probe')).holders).toMatchObject([{ outcome: 'passed' }]);

  // Prepare for complete data loss: the key, and the list of peers. Then lose everything else.
  const secretKey = owner.gpg(['--armor', '--export-secret-keys', owner.keyName]);
  const [listed] = JSON.parse(readFileSync(join(owner.dir, 'peers.json'), 'utf8')).peers;
  expect(await owner.json('stop_daemon')).toEqual({ stopped: true });
  await owner.destroy();

  const heir = new GnupgUser('heir');
  heir.gpg(['--import'], secretKey);
  heir.gpg(['--import'], holder.gpg(['--export', holder.keyName]));
  heir.writeDibsrc(dibsrcOf(owner));
  await heir.json('add_peer', '--peer', listed.name, '--local_quota', '5m', '--host', listed.addresses[0]);
  await heir.json('recover_all');
  expect(hashTree(join(heir.dir, 'recovery/autoBackup'))).toEqual(hashTree(home));
});
