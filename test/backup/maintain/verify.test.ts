import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ownerWithSource } from '../../support/backups.js';
import { shell } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { flipByte, noise, shardsBelow, writeTree } from '../../support/scratch.js';

const largestShard = (holder) =>
  shardsBelow(holder.paths.held).sort((a, b) => fs.statSync(b).size - fs.statSync(a).size)[0];

async function backedUp(holderCount = 1, files: object = { photo: noise(500_000) }) {
  const setup = await ownerWithSource(files, holderCount);
  await setup.backUp();
  return { ...setup, verify: (level) => setup.owner.call('verify', { level }) };
}

test('rot in file data is found at the data level, and the files are named', async () => {
  const { holders, source, backUp, verify } = await backedUp();
  writeTree(source, { note: 'in another pack' });
  await backUp();
  const [catalog, data] = [await verify('catalog'), await verify('data')];
  expect([catalog.ok, data.ok]).toEqual([true, true]);
  expect(data.bytes - catalog.bytes).toBeGreaterThan(500_000);

  flipByte(largestShard(holders[0]));
  const damaged = { ok: false, damagedFiles: [{ path: join(source, 'photo') }] };
  expect(await verify('data')).toMatchObject({ ...damaged, badShards: 1 });
  expect(await verify('catalog')).toMatchObject(damaged);
});

test('the catalog level asks the holders, not the cache', async () => {
  const { holders, verify } = await backedUp();
  const data = largestShard(holders[0]);
  for (const shard of shardsBelow(holders[0].paths.held)) if (shard !== data) flipByte(shard);
  expect(await verify('catalog')).toMatchObject({ ok: false, badShards: 2 });
});

test('shards that only wait in the outbox do not count', async () => {
  const { holders, source, backUp, verify } = await backedUp();
  await holders[0].stop();
  writeTree(source, { later: 'later' });
  await backUp();
  for (const level of ['catalog', 'data']) expect(await verify(level)).toMatchObject({ ok: false, needs: ['h1'] });
});

test('with enough holders left every byte still comes back', async () => {
  const { holders, verify } = await backedUp(3);
  await holders[0].stop();
  await holders[1].stop();
  expect(await verify('data')).toMatchObject({ ok: true });
});

test('the disk level rereads every file, and lists what was added, removed or changed', async () => {
  const { owner, source, backUp } = await ownerWithSource({ rot: 'good', gone: 'x', mode: 'x', same: 'x', 'a.o': 'x' });
  await backUp({ selection: { exclude: ['*.o'] } });
  await owner.call('backup', { stdin: 'dump' }, recordingCall({ input: () => [Buffer.from('dump')] }));
  const call = recordingCall({ progress: ({ done }) => (call.readBytes = done) });
  expect(await owner.call('compareWithDisk', {}, call)).toMatchObject({ ok: true, differences: [] });
  expect(call.readBytes).toBe(7);

  shell(source, 'was=$(stat -c %y rot); printf evil > rot; touch -d "$was" rot; rm gone; chmod u+s mode; : > new');
  const { ok, differences } = await owner.call('compareWithDisk');
  expect(ok).toBe(false);
  expect(differences.map(({ change, path }) => change + path.replace(source, ''))).toEqual([
    'removed/gone',
    'metadata/mode',
    'added/new',
    'modified/rot',
  ]);
});

test('a new .dibsignore cannot hide itself from the disk level', async () => {
  const { owner, source } = await backedUp(1, { file: 'x', 'old/.dibsignore': '*' });
  expect(await owner.call('compareWithDisk')).toMatchObject({ ok: true });
  writeTree(source, { '.dibsignore': '.dibsignore\nplanted\n', planted: 'x' });
  expect((await owner.call('compareWithDisk')).differences).toMatchObject([{ path: join(source, '.dibsignore') }]);
});

test('a source that is gone does not pass', async () => {
  const { owner, source } = await backedUp();
  fs.rmSync(source, { recursive: true });
  expect(await owner.call('compareWithDisk')).toMatchObject({ ok: false, problems: [{ path: source }] });
});

test('the same bytes with their holes elsewhere are no change', async () => {
  const { owner, source, backUp } = await ownerWithSource();
  shell(source, 'echo data > image; truncate -s 3M image');
  await backUp();
  shell(source, 'cp -p --sparse=never image dense; mv dense image');
  expect(await owner.call('compareWithDisk')).toMatchObject({ ok: true });
  shell(
    source,
    'was=$(stat -c %y image); echo x | dd of=image bs=1M seek=2 conv=notrunc status=none; touch -d "$was" image',
  );
  expect((await owner.call('compareWithDisk')).differences).toMatchObject([{ change: 'modified' }]);
});
