import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../../support/processes.js';
import { readyUser, userWithFolders } from '../../support/ready-user.js';
import { filesBelow, noise, scratch, shardsBelow, writeTree } from '../../support/scratch.js';

const refusal = (code, text) => ({ code, stderr: expect.stringContaining(text) });

test('the classic commands have their own help, and stay out of the main one', async () => {
  const user = new User('reader');
  const [main, classic, json] = await Promise.all([
    user.run('--help'),
    user.run('help', 'classic'),
    user.json('help', 'classic'),
  ]);
  expect(json.length).toBeGreaterThanOrEqual(20);
  for (const { name } of json) {
    expect(classic.stdout).toContain(`\n  ${name} `);
    expect(main.stdout).not.toContain(`\n  ${name} `);
  }
  expect(main.stdout).toContain('dibs help classic');
});

test('a peer behind a firewall polls for shards, and nothing is deleted without consent', async () => {
  const folder = scratch();
  const [owner, holder] = await Promise.all([readyUser('owner'), readyUser('holder', 'none')]);
  for (const user of [owner, holder]) writeFileSync(join(folder, user.name), user.publicKey);
  const [host, port] = owner.address.split(':');
  const add = (user, peer, ...more) =>
    user.json(
      'add_peer',
      '--peer',
      `${peer}@example.org`,
      '--key',
      join(folder, peer),
      '--local_quota',
      '2m',
      '--remote_quota',
      '2000',
      ...more,
    );
  await owner.start();
  await add(owner, 'holder', '--talk', 'passive', '--listen', 'active');
  await add(holder, 'owner', '--talk', 'active', '--listen', 'passive', '--host', host, '--port', port);

  const file = join(writeTree(scratch(), { '--odd name': noise(100_000) }), '--odd name');
  expect((await owner.run('store', '--name', file)).code).toBe(3);
  expect(await owner.run('send_message')).toMatchObject({
    code: 3,
    stdout: expect.stringContaining('Waiting in the outbox'),
  });
  await holder.json('poll_passives');
  expect(await owner.json('show_database', '--only', 'stats,files')).toMatchObject({
    stats: { protection: 'protected', outbox: { shards: 0 } },
    files: [{ path: file }],
  });

  await holder.start();
  const [toHolder, toOwner] = [
    ['--peer', 'holder@example.org'],
    ['--peer', 'OWNER@example.org'],
  ];
  const held = filesBelow(holder.held);
  expect(
    await Promise.all([
      holder.run('edit_peer', ...toOwner, '--local_quota', '50'),
      holder.run('delete_peer', ...toOwner, '--yes'),
      holder.run('forget', ...toOwner),
      owner.run('edit_peer', ...toHolder, '--remote_quota', '50'),
      owner.run('delete_peer', ...toHolder, '--yes'),
      owner.run('unstore_file', '--file', file),
      owner.run('clear'),
    ]),
  ).toMatchObject([
    ...[refusal(1, 'below what is in use'), refusal(1, 'You still store'), refusal(2, '--yes')],
    ...[refusal(1, 'below what is in use'), refusal(1, 'still stores'), refusal(2, '--yes'), refusal(2, '--yes')],
  ]);
  expect(filesBelow(holder.held)).toEqual(held);
  await owner.json('recover_all');
  expect(readFileSync(join(owner.dir, 'recovery', file))).toEqual(readFileSync(file));

  expect(await owner.json('clear', '--yes')).toEqual({ removedSnapshots: 1, waiting: [] });
  expect(shardsBelow(holder.held)).toEqual([]);
  expect(await holder.run('delete_peer', ...toOwner)).toMatchObject(refusal(2, 'within the delete delay'));
  await owner.json('delete_peer', ...toHolder);
  await holder.json('delete_peer', ...toOwner, '--yes');
  expect(filesBelow(holder.held)).toEqual([]);
});

test('clear removes the backup while a holder is away, and names those that still have shards', async () => {
  const { user: owner, disks } = await userWithFolders(3);
  writeTree(owner.watched, { 'a.txt': 'alpha' });
  await owner.json('backup');
  rmSync(disks[2], { recursive: true });
  expect(await owner.run('clear', '--yes')).toMatchObject(refusal(3, 'Shards are still at'));
  expect(await owner.json('snapshots')).toEqual([]);
});

test('no command calls a backup protected without the verdict', async () => {
  const { user, folder } = await userWithFolders();
  const file = join(writeTree(join(folder, 'source'), { note: 'text' }), 'note');
  const { verdict } = await user.json('store', '--name', file, '--as', 'first');
  expect(verdict.level).toBe('unsafe');
  for (const [code, ...args] of [
    [0, 'store', '--name', file, '--as', 'second'],
    [0, 'show_database', '--only', 'stats'],
    [1, 'doctor'],
  ] as const) {
    const ran = await user.run(...args);
    expect(ran.code, args[0]).toBe(code);
    expect(ran.stdout.split('\n')).toContain(verdict.headline);
    expect(ran.stdout).not.toContain('survives');
  }
});
