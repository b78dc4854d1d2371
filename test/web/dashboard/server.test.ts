import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY, MINUTE } from '../../../src/base/clock.js';
import { exchange, visit } from '../../support/dashboard.js';
import { gridOf } from '../../support/grid.js';
import { noise, shardsBelow } from '../../support/scratch.js';

const QUIET = { daemon: true, settings: { 'watch.quiet': '1h' } };

test('only its own page gets in, and only with a secret that is still good', async () => {
  const { grid, owner } = await gridOf(0, { owner: QUIET });
  const { origin, link, secret, post, ask } = await visit(owner);
  const { hostname, port } = new URL(origin);
  expect(hostname).toBe('127.0.0.1');
  expect(statSync(owner.paths.dashboardLink).mode & 0o077).toBe(0);
  expect(await ask('pulse')).toMatchObject({ status: 200, value: { name: 'owner', protection: 'none' } });

  expect((await post('/enter', link)).status).toBe(401);
  for (const wrong of ['', link, secret.slice(1), `${secret}x`])
    expect((await post('/api/kit', wrong, '{}')).status).toBe(401);
  for (const headers of [
    { origin: 'http://example.org' },
    { origin: 'http://127.0.0.1:1' },
    { origin: 'null' },
    { origin: '' },
    { 'sec-fetch-site': 'same-site' },
    { host: `example.org:${port}`, origin: `http://example.org:${port}` },
    { host: '127.0.0.1:1', origin: 'http://127.0.0.1:1' },
  ])
    expect((await ask('pulse', {}, headers)).status, JSON.stringify(headers)).toBe(403);
  expect((await exchange(origin, { headers: { host: `example.org:${port}` } })).status).toBe(403);

  const { headers } = await exchange(origin);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self'.*frame-ancestors 'none'/);
  expect((await exchange(`${origin}/daemon/node.js`)).status).toBe(404);
  for (const name of ['stop', 'dashboardOpen', 'constructor']) expect((await ask(name)).status).toBe(404);
  expect((await post('/api/pulse', secret, '{')).status).toBe(400);
  expect((await ask('find', { pattern: 'x'.repeat(70_000) })).status).toBe(413);
  expect(await ask('invite', { give: 'lots', get: '1GB' })).toMatchObject({
    status: 400,
    error: expect.stringMatching(/"lots" is not a size/),
  });
  expect(await ask('addFolder', { folder: 'usb' })).toMatchObject({
    status: 400,
    error: expect.stringMatching(/not a whole path/),
  });

  const late = (await owner.call('dashboardOpen')).url.split('=')[1];
  grid.skip(11 * MINUTE);
  expect((await post('/enter', late)).status).toBe(401);
  expect((await ask('pulse')).status).toBe(200);
  grid.skip(DAY);
  expect((await ask('pulse')).status).toBe(401);

  expect(await owner.call('dashboardClose')).toEqual({ closed: true });
  expect(existsSync(owner.paths.dashboardLink)).toBe(false);
  await expect(exchange(origin)).rejects.toThrow('ECONNREFUSED');
  expect(owner.errors).toEqual([]);
});

test('it lists in pages and takes names as they are, and a download is whole or fails', async () => {
  const { grid, owner, holders } = await gridOf(1, { owner: QUIET });
  const big = noise(3_000_000);
  const many = Object.fromEntries(Array.from({ length: 205 }, (_, index) => [`many/${index}`, '']));
  owner.write({ '[ab]*/one': '1', 'a/two': '2', big, ...many });
  writeFileSync(Buffer.from(`${owner.paths.watched}/caf\xe9`, 'latin1'), 'not UTF-8');
  const { snapshot } = await owner.call('backup');
  const { origin, ask } = await visit(owner);
  const at = (path) => ({ snapshot, exactPath: `autoBackup/${path}` });
  const urlOf = async (path, as) => origin + (await ask('download', { ...at(path), as })).value.url;
  const lastOutcome = async () => (await ask('pulse')).value.tasks.at(-1).outcome;

  const first = (await ask('ls', { ...at('many'), skip: 0 })).value;
  const second = (await ask('ls', { ...at('many'), skip: first.next })).value;
  expect([first.items.length, second.items.length, second.next]).toEqual([200, 5, null]);
  expect(new Set([...first.items, ...second.items].map(({ path }) => path)).size).toBe(205);

  const url = await urlOf('big', 'file');
  const { bytes, headers } = await exchange(url);
  expect(bytes.equals(big)).toBe(true);
  expect(headers).toMatchObject({ 'content-type': 'application/octet-stream', 'x-content-type-options': 'nosniff' });
  expect(headers['content-disposition']).toMatch(/^attachment; filename="big"/);
  expect((await exchange(url)).status).toBe(401);
  expect((await exchange(await urlOf('caf\xe9', 'file'))).text).toBe('not UTF-8');

  const [unpacked, restored] = [grid.newFolder(), grid.newFolder()];
  mkdirSync(unpacked);
  execFileSync('tar', ['-xf', '-', '-C', unpacked], { input: (await exchange(await urlOf('[ab]*', 'tar'))).bytes });
  await ask('restore', { ...at('[ab]*'), to: restored, replace: 'never' });
  await expect.poll(lastOutcome).toMatchObject({ tone: 'good' });
  for (const folder of [unpacked, restored]) {
    expect(readdirSync(folder)).toEqual(['[ab]*']);
    expect(readFileSync(`${folder}/[ab]*/one`, 'utf8')).toBe('1');
  }

  for (const shard of shardsBelow(holders[0].paths.held)) if (statSync(shard).size > 1e6) rmSync(shard);
  for (const [path, as] of [
    ['big', 'file'],
    ['', 'tar'],
  ]) {
    await expect(exchange(await urlOf(path, as))).rejects.toThrow('aborted');
    await expect.poll(lastOutcome).toMatchObject({ tone: 'bad' });
  }
  const { weakest } = (await ask('spread')).value;
  expect(weakest[0]).toMatchObject({ canLose: -1, shards: ['missing'] });
});
