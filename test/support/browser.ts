import { execFileSync } from 'node:child_process';
import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { needTools } from './tools.js';

/** The browser may reach loopback and nothing else, whatever it would like to fetch by itself. */
const LOOPBACK_ONLY = [
  '--no-proxy-server',
  '--disable-quic',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** A page in real Chromium. The test fails if the page logs an error, opens a dialog, or asks another site for anything. */
export async function openPage(context, origin, options = {}) {
  needTools(context, 'chromium');
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: LOOPBACK_ONLY });
  const page = await browser.newPage(options);
  page.setDefaultTimeout(90_000);
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on('dialog', (dialog) => trouble.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on('request', (request) => request.url().startsWith(origin) || trouble.push(`a request to ${request.url()}`));
  page.on('console', (message) => {
    if (message.type() === 'error' && !/Failed to load resource/.test(message.text())) trouble.push(message.text());
  });
  onTestFinished(async () => {
    await browser.close();
    expect(trouble).toEqual([]);
  });
  return page;
}

/** No axe-core violation in light or dark, and nothing wider than a phone. */
export async function expectUsable(page) {
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [
    ['dark', 360],
    ['light', 1200],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations } = await page.evaluate('axe.run()');
    expect(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      `${page.url()} in ${colorScheme}`,
    ).toEqual([]);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width);
  }
}
