import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectUsable, openPage } from '../support/browser.js';
import { poster, runningFinder, testFinder } from '../support/finder.js';
import { User } from '../support/processes.js';
import { readyUser, runningUser } from '../support/ready-user.js';
import { scratch, writeTree } from '../support/scratch.js';

/** The arguments that a real shell makes of the command on the page. */
async function commandOn(page) {
  const line = await page.locator('.command code').textContent();
  const script = `dibs() { printf '%s\\0' "$@"; }; ${line}`;
  return execFileSync('sh', ['-c', script], { encoding: 'utf8', cwd: scratch() }).split('\0').slice(0, -1);
}

test('from the form in a browser to a recovered file, across a killed finder', async (context) => {
  const data = join(scratch(), 'store');
  const finder = await runningFinder('--data', data);
  const [page, ann, bob] = await Promise.all([openPage(context, finder.url), runningUser('ann'), readyUser('bob')]);
  await page.goto(finder.url);
  await page.getByRole('link', { name: 'Post an offer' }).press('Enter');
  await page.getByLabel('Name').focus();
  await page.keyboard.type('attic');
  await page.keyboard.press('Tab');
  await page.keyboard.type('Lisbon');
  await page.getByLabel('Maximum space').fill('plenty');
  await page.keyboard.press('Enter');
  expect(await page.locator('.fault').textContent()).toContain('"plenty" is not a size');
  await expectUsable(page);
  await page.getByLabel('Maximum space').fill(' 20 gb ');
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'One command to go' }).waitFor();
  await expectUsable(page);
  const register = await commandOn(page);

  const restart = async (running) => {
    await running.operator.kill();
    return runningFinder('--data', data, '--listen', finder.listen);
  };
  const again = await restart(finder);
  const registered = await ann.run(...register);
  expect(registered).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/10 GB to 20 GB[^]*Lisbon[^]*attic is live/),
  });
  await page.getByRole('heading', { name: 'Your offer is live' }).waitFor();
  expect(await bob.run(...register)).toMatchObject({ code: 1, stderr: expect.stringMatching(/code has been used/) });
  await restart(again);

  await page.goto(finder.url);
  await page.getByRole('link', { name: 'attic' }).click();
  await page.getByRole('heading', { name: 'Accept this offer' }).waitFor();
  expect(await page.content()).not.toContain(ann.address);
  await bob.json(...(await commandOn(page)));
  writeTree(bob.watched, { 'letter.txt': 'Dear future me' });
  await bob.json('backup');
  const [key, fresh] = [join(scratch(), 'key.asc'), new User('fresh')];
  copyFileSync(join(bob.dir, 'key.asc'), key);
  await bob.destroy();
  await fresh.json('recover', '--key', key, '--finder', finder.url);
  expect(readFileSync(join(fresh.dir, 'recovery/autoBackup/letter.txt'), 'utf8')).toBe('Dear future me');
});

test('offers can be filtered, sorted and paged, and markup in them stays text', async (context) => {
  const finder = await testFinder();
  const markup = `"'><img src=x onerror=alert(1)>$(touch a)\`id\``;
  for (const region of ['Oslo', 'São Paulo']) {
    const key = await poster(finder);
    await key.register();
    for (let size = 1; size <= 15; size++)
      await key.post({ name: `${region[0]}${size}`, region, maxBytes: size * 1e9 });
    if (region === 'Oslo') await key.post({ name: markup, region: markup, note: markup, contact: markup, ratio: 3 });
  }
  const page = await openPage(context, finder.url);
  const names = () => page.locator('.offers h3').allTextContents();
  const answer = await page.goto(finder.url);
  expect(answer.headers()['content-security-policy']).toMatch(/^default-src 'none';(?!.*unsafe)/);
  await expectUsable(page);
  const first = await names();
  await page.getByRole('link', { name: 'Next page' }).click();
  await page.getByRole('link', { name: 'First page' }).waitFor();
  expect([first.length, new Set([...first, ...(await names())]).size]).toEqual([24, 31]);

  await page.getByLabel('Region').fill('sao');
  await page.getByLabel('Sort by').selectOption('Most space');
  await page.getByLabel('I give').fill('13GB');
  await page.keyboard.press('Enter');
  await page.getByRole('link', { name: 'Clear the filters' }).waitFor();
  expect(await names()).toEqual(['S15', 'S14', 'S13']);
  await page.getByRole('link', { name: 'S15' }).click();
  await page.getByRole('heading', { name: 'Accept this offer' }).waitFor();
  expect((await commandOn(page)).join(' ')).toBe(`offer accept S15 --finder ${finder.url} --give 13GB --get 13GB`);

  await page.goto(`${finder.url}/?region=${encodeURIComponent(markup)}`);
  expect([await page.getByLabel('Region').inputValue(), ...(await names())]).toEqual([markup, markup]);
  await page.locator('.offers a').click();
  await page.getByRole('heading', { name: 'Accept this offer' }).waitFor();
  expect(await page.getByText(markup, { exact: true }).count()).toBe(4);
  expect(await page.locator('main img').count()).toBe(0);
  expect((await commandOn(page)).join(' ')).toMatch(
    /^offer accept [\da-f]{20} --finder \S+ --give 10GB --get 3333333333B$/,
  );
  await expectUsable(page);
});
