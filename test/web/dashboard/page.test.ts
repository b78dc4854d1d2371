import { once } from 'node:events';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseKit } from '../../../src/node/kit.js';
import { expectUsable } from '../../support/browser.js';
import { openDashboard, visit } from '../../support/dashboard.js';
import { testFinder } from '../../support/finder.js';
import { gridOf } from '../../support/grid.js';
import { addJobs } from '../../support/jobs.js';
import { PHOTOS, useSmallPacks } from '../../support/long-backups.js';
import { attentionOf, backedUp, saveKit, switchOff } from '../../support/upkeep.js';

const QUIET = { daemon: true, settings: { 'watch.quiet': '1h' } };
const MARKUP = '<img src=x onerror=alert(1)>';

async function downloaded(page, start) {
  const [download] = await Promise.all([page.waitForEvent('download'), start()]);
  return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()) };
}

test('a first visit leads to a protected backup, and peers come and go', async (context) => {
  const { grid, owner } = await gridOf(0, { owner: QUIET });
  const { page, dialog, press, follow, see, seeHeading } = await openDashboard(context, owner);
  const peerNames = async () => (await owner.call('peerList')).map(({ name }) => name).sort();
  await seeHeading('Set up your backup');
  expect(page.url()).not.toContain('enter');
  await expectUsable(page);

  const [ann, bob, cat] = [await grid.add('ann'), await grid.add('bob'), await grid.add('cat')];
  await page.getByRole('button', { name: 'Invite a friend' }).press('Enter');
  await page.keyboard.type('lots\n');
  await see('is not a size');
  await page.getByLabel('Space you give').fill('1GB');
  await page.keyboard.press('Enter');
  await ann.call('join', { code: (await dialog.getByText(/^dibs join/).textContent()).slice('dibs join '.length) });
  await page.keyboard.press('Escape');

  await press('Join with a code');
  await page.keyboard.insertText((await bob.call('invite', { giveBytes: 1e9, getBytes: 1e9, lifetimeMs: 1e6 })).code);
  await press('Join');
  await see('is your peer now');
  await press('Close');
  owner.write({ 'letter.txt': 'Dear all' });
  await press('Back up now');
  await seeHeading('Not safe');

  await follow('Save the kit');
  await press('Show the kit');
  await page.getByRole('img', { name: /QR code 1/ }).waitFor();
  const kit = await parseKit((await downloaded(page, () => press('Save as a file'))).bytes, 'The kit', undefined);
  expect(kit.peers.map(({ name }) => name).sort()).toEqual(['ann', 'bob']);
  await expectUsable(page);
  expect((await owner.call('status')).kitSaved).toBe(false);
  await press('I have put it somewhere safe');
  await follow('Overview');
  await expect.poll(async () => (await owner.call('status')).verdict.reasons).toEqual([]);
  await seeHeading('Safe');
  await see('1 of 2');

  const finder = await testFinder({ clock: grid.clock });
  await cat.call('offerPost', {
    finder: finder.url,
    name: 'attic',
    minBytes: 1e9,
    maxBytes: 4e9,
    ratio: 3,
    note: MARKUP,
  });
  await follow('Peers');
  await follow('Find a partner');
  await page.getByLabel('Finder').fill(finder.url);
  await press('Show offers');
  await see(MARKUP);
  await press('Accept attic');
  await press('Accept', dialog);
  await see('is your peer now');
  await press('Close');

  await follow('Back to peers');
  await press('Edit ann');
  await page.getByLabel('Name').fill(MARKUP);
  await press('Save');
  await seeHeading(MARKUP);
  await see('The weakest has');
  await expectUsable(page);
  // The daemon codes the backup anew for the third peer.
  await expect.poll(async () => (await owner.call('status')).canLose).toBe(2);
  await press('Retire bob');
  await see('the number of holders that you can lose with the saved kit is 0');
  await press('Retire', dialog);
  await expect.poll(peerNames).toEqual([MARKUP, 'cat']);
  expect(owner.errors).toEqual([]);
});

test('files come back, jobs run, and nothing stale is shown as current', async (context) => {
  const { grid, owner } = await gridOf(1, { owner: QUIET });
  const html = '<script>alert(1)</script>';
  owner.write({ 'notes/page.html': html, [`notes/${MARKUP}`]: '', 'gone.txt': 'soon gone' });
  await owner.call('backup');
  owner.write({ 'notes/page.html': 'second' });
  rmSync(join(owner.paths.watched, 'gone.txt'));
  await owner.call('backup');
  await owner.call('kitSaved', { ways: (await owner.call('kit')).ways });
  const admin = { type: 'admin', action: 'none' };
  await addJobs(owner, { slow: { ...admin, before: 'sleep 600' }, bad: { ...admin, before: 'echo it broke; false' } });
  const { page, dialog, press, follow, see, seeHeading } = await openDashboard(context, owner);
  await seeHeading('Safe');

  await follow('History');
  await follow('notes');
  await see(MARKUP);
  await expectUsable(page);
  await press('page.html');
  const oldest = dialog.getByRole('button', { name: /^Download/ }).nth(1);
  expect(await downloaded(page, () => oldest.click())).toEqual({ name: 'page.html', bytes: Buffer.from(html) });
  await press('Close');
  await page.getByRole('searchbox').fill('GONE');
  await press('Search');
  await press('Restore autoBackup/gone.txt');
  const to = grid.newFolder();
  await page.getByLabel('Into the folder').fill(to);
  await press('Restore', dialog);
  await see('Restored 1 file');
  expect(readFileSync(join(to, 'gone.txt'), 'utf8')).toBe('soon gone');

  await follow('Jobs');
  await press('Run now slow');
  await press('Cancel slow');
  await page.getByRole('cell', { name: 'cancelled' }).waitFor();
  await press('Run now bad');
  await page.getByRole('cell', { name: 'failed' }).waitFor();
  await expectUsable(page);
  await press('Log of bad, run 1');
  expect(await dialog.locator('pre').textContent()).toContain('it broke');
  await press('Close');
  await follow('Overview');
  await seeHeading('At risk');
  await expectUsable(page);

  const expectNoClaim = async (heading) => {
    await seeHeading(heading);
    expect(await page.locator('body').innerText()).not.toMatch(/Safe|At risk|Protected|survives/);
  };
  await page.route('**/api/pulse', () => undefined);
  await page.clock.setSystemTime(Date.now() + 3_600_000);
  await expectNoClaim('The state of your backup is unknown');
  await page.unroute('**/api/pulse');
  await seeHeading('At risk');

  const pulse = await (await visit(owner)).ask('pulse');
  await owner.stop();
  await expectNoClaim('The state of your backup is unknown');
  const successor = createServer((_, response) => response.end(JSON.stringify(pulse)));
  await once(successor.listen(Number(new URL(page.url()).port), '127.0.0.1'), 'listening');
  onTestFinished(() => successor.close().closeAllConnections());
  await expectNoClaim('This browser needs a new link');
});

test('a stopped copy takes over, and the last holder is kept from retiring', async (context) => {
  const { grid, owner } = await backedUp(1);
  await owner.stop();
  const clone = grid.empty('clone');
  cpSync(owner.paths.top, clone.paths.top, { recursive: true });
  await owner.start();
  owner.write({ newer: 'only the first copy has this' });
  const { snapshot } = await owner.call('backup');
  await owner.stop();
  await clone.set(QUIET.settings);
  await clone.start({ daemon: true });
  const { page, dialog, press, see } = await openDashboard(context, clone);
  await press('Take over');
  await see('Put this copy in charge?');
  await press('Take over', dialog);
  await expect.poll(() => attentionOf(clone)).not.toContain('conflict');
  expect((await clone.call('snapshots')).map(({ id }) => id)).toContain(snapshot);

  const [heir] = await grid.addHolders(clone, 1);
  await switchOff(clone, heir);
  await clone.call('peerRetire', { peer: 'h1' });
  await clone.call('peerRemove', { peer: heir.name });
  await see('no other holder is left');
  await expectUsable(page);
  await press('Keep it');
  await see('Saving calls off its retirement');
  await press('Save');
  await expect.poll(() => clone.call('peerList')).toMatchObject([{ name: 'h1', retiring: false }]);
});

test('the margin on the page is that of the saved kit', async (context) => {
  const { grid, owner } = await backedUp(2, { owner: QUIET });
  const { page, follow, see, seeHeading } = await openDashboard(context, owner);
  const margin = () => page.locator('.figures > div').first().locator('dd').allInnerTexts();
  await seeHeading('Not safe');
  expect(await margin()).toEqual(['0 of 2', 'no usable kit is saved']);
  expect(await page.locator('body').innerText()).not.toContain('survives');

  await saveKit(owner);
  await grid.addHolders(owner, 1);
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
  await expect.poll(margin).toEqual(['1 of 3', 'with the saved kit']);
  await follow('Peers');
  await see('Peers you can lose with the saved kit: 1.');
  await expectUsable(page);

  await saveKit(owner);
  await follow('Overview');
  await expect.poll(margin).toEqual(['2 of 3', 'whichever they are']);
});

test('the page shows and sets sites, and gives none that the user did not type', async (context) => {
  const { grid, owner } = await backedUp(1, { owner: QUIET });
  // The test grid's network is in memory, so this name is never looked up.
  await owner.node.contracts.update(({ peers }) => void peers[0].addresses.push('nas.local:6363'));
  await saveKit(owner);
  const { page, dialog, press, follow, see, seeHeading } = await openDashboard(context, owner);
  const sites = async () => (await owner.call('peerList')).map(({ site, seemsHere }) => (seemsHere ? '?' : site));
  const submit = async (label, site) => {
    await dialog.getByLabel('Site').fill(site);
    await press(label, dialog);
  };
  await seeHeading('At risk');
  await follow('Set the sites');
  await see('It may be in this building');
  await expectUsable(page);

  await press('Edit h1');
  await expectUsable(page);
  await dialog.getByLabel('Comment').fill('upstairs');
  await press('Save');
  await see('upstairs');
  expect(await sites()).toEqual(['?']);

  await press('Edit h1');
  await submit('Save', ' Here ');
  await see('Site: here (this building)');
  expect((await owner.call('status')).survivesFire).toBe(false);
  await press('Edit h1');
  await submit('Save', 'x'.repeat(65));
  await see('1 to 64 characters');
  await submit('Save', MARKUP);
  await see(`Site: ${MARKUP}`);
  expect((await owner.call('status')).survivesFire).toBe(true);

  await press('Add a disk');
  await dialog.getByLabel('Folder', { exact: true }).fill(grid.newFolder());
  await submit('Add', 'Office');
  await see('Site: office');
  const { code } = await (await grid.add('ann')).call('invite', { giveBytes: 1e9, getBytes: 1e9, lifetimeMs: 1e6 });
  await press('Join with a code');
  await dialog.getByLabel('The code from your friend').fill(code);
  await submit('Join', 'Leeds');
  await see('is your peer now');
  expect(await sites()).toEqual([MARKUP, 'office', 'leeds']);
});

test('a long backup shows how far it is, and can be paused and resumed', async (context) => {
  useSmallPacks();
  const { owner } = await gridOf(1, { owner: { settings: { 'bandwidth.up': '50kB', checkpoint_every: '1s' } } });
  await saveKit(owner);
  await owner.stop();
  owner.write(PHOTOS);
  await owner.start({ daemon: true });
  const { page, dialog, press, see } = await openDashboard(context, owner);
  await see(/Backing up: .* of 600 kB, .*\/s, .* left · protected at about/);
  await expectUsable(page);

  await page.getByRole('button', { name: /^Pause/ }).click();
  await press('Pause', dialog);
  await see('are paused until');
  await owner.set({ 'bandwidth.up': 'unlimited' });
  await press('Resume');
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'protected', pause: null, backups: [] });
});
