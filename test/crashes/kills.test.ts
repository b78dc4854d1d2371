import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withSetting } from '../../src/config/config.js';
import { socketClient } from '../../src/control/client.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { runningUser } from '../support/ready-user.js';
import { hashTree, noise, scratch, writeTree } from '../support/scratch.js';

const CUT_SHORT = /^The daemon ended before it had finished/;

const ask = (user, method, params = {}) =>
  socketClient(join(user.dir, 'control.sock'))(method, params, recordingCall());

/** A slow line keeps the work under way until the test has seen a sign of it. */
async function setLine(user, rate) {
  const path = join(user.dir, 'config.toml');
  for (const key of ['bandwidth.up', 'bandwidth.down'] as const)
    fs.writeFileSync(path, withSetting(fs.readFileSync(path, 'utf8'), key, rate, path));
  await ask(user, 'reloadConfig');
}

test('real processes that are killed in the middle of their work start again and have lost nothing', async () => {
  const folder = scratch();
  const [owner, holder] = await Promise.all([runningUser('owner'), runningUser('holder')]);
  const { code } = await ask(holder, 'invite', { giveBytes: 1e9, getBytes: 1e9, lifetimeMs: 1e6 });
  await ask(owner, 'join', { code });
  const source = writeTree(join(folder, 'source'), { first: 'version', empty: '' });
  const record = new Map();
  const backUp = () => ask(owner, 'backup', { paths: [source] });
  const finishBackup = async () => {
    const { snapshot, protection } = await backUp();
    expect(protection).toBe('protected');
    record.set(snapshot, hashTree(source));
  };
  /** Resolves to what the work came to. */
  const killDuring = async (victim, work, hasBegun) => {
    await setLine(owner, '10kB');
    const outcome = work().catch((error) => error.message);
    await expect.poll(hasBegun).toBe(true);
    await victim.kill();
    await outcome;
    await victim.start();
    await setLine(owner, 'unlimited');
    return outcome;
  };
  const outbox = join(owner.dir, 'outbox');
  const isSending = () => fs.existsSync(outbox) && fs.readdirSync(outbox).some((name) => !name.startsWith('.'));
  await finishBackup();

  writeTree(source, { second: noise(2e6, 2) });
  expect(await killDuring(owner, backUp, isSending)).toMatch(CUT_SHORT);
  await finishBackup();

  writeTree(source, { third: noise(2e6, 3) });
  expect(await killDuring(holder, backUp, isSending)).toMatchObject({ protection: 'pending' });
  await finishBackup();

  const to = join(folder, 'latest');
  const restore = () => ask(owner, 'restore', { to });
  const hasFile = () => fs.existsSync(join(to, source, 'empty'));
  expect(await killDuring(owner, restore, hasFile)).toMatch(CUT_SHORT);
  expect(await restore()).toMatchObject({ failedCount: 0, keptCount: 0 });
  expect(hashTree(join(to, source))).toEqual(hashTree(source));

  expect(record.size).toBe(3);
  for (const [snapshot, files] of record) {
    await ask(owner, 'restore', { snapshot, to: join(folder, snapshot) });
    expect(hashTree(join(folder, snapshot, source))).toEqual(files);
  }
});

test('state files that a kill left half written are cleared by the next start', async () => {
  const { owner } = await gridOf(0);
  await owner.stop();
  const names = ['.writing-0a0a0a0a-writer.json', 'jobs/paths/.writing-0b0b0b0b-history.json'];
  const beingEdited = '.writing-0c0c0c0c-config.toml';
  writeTree(owner.paths.top, Object.fromEntries([...names, beingEdited].map((name) => [name, '{'])));
  await owner.start();
  expect(Object.keys(hashTree(owner.paths.top)).filter((name) => name.includes('.writing-'))).toEqual([beingEdited]);
});
