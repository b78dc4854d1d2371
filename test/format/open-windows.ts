import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { linkFileAt, readLinkFilesIn } from '../../src/platform/windows/link-files.js';
import { TestGrid } from '../support/grid.js';
import { hashTree, writeTree } from '../support/scratch.js';

const FROZEN = fileURLToPath(new URL('../fixtures/format-1-windows', import.meta.url));

function recover(options = {}) {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  const folders = [join(grid.folder, 'usb')];
  vi.stubEnv('HOME', writeTree(grid.newFolder(), {}));
  return grid
    .empty()
    .recover(fs.readFileSync(join(FROZEN, 'kit.txt'), 'utf8'), { listen: 'none', folders, ...options });
}

test('the frozen store from Windows is as it was', () => {
  expect(hashTree(FROZEN)).toEqual({
    'Letters.dibs-link': '82e6b1d2078096abb34a63be16f27223a8cfd6e5015c09806e8d1e55e0bfb2b4',
    'kit.txt': 'c184983e5f289783a5c05a12ca0b9154dd7d7668333a9d8360110e7a4876f358',
    'stores.tar.gz': 'c4f3a598f12efa1af079bb1e12fe84db904192f78549444f11ffa68cc812c773',
  });
});

test('its drives and shares come back as folders, which belong to whoever restores them', async () => {
  const { to, ...result } = await recover();
  expect(result).toMatchObject({ restored: 3, failedCount: 0, leftOut: [], renamed: [] });
  const paths = Object.keys(hashTree(to));
  expect(paths.slice(0, 1)).toEqual(['D/Work/plan.txt']);
  expect(paths.map((path) => fs.readFileSync(join(to, path), 'utf8')).sort()).toEqual(['a plan', 'dear Zoë', 'sand']);
  expect(fs.statSync(join(to, 'autoBackup/Letters/Zoë'))).toMatchObject({ uid: process.getuid(), mode: 0o40700 });
});

test('in place, what lay in the home folder goes into this one, and no drive is made up', async () => {
  const { failed } = await recover({ inPlace: true });
  expect(Object.keys(hashTree(process.env.HOME))).toEqual(['Letters/Zoë/first.txt']);
  expect(failed.map(({ reason }) => reason)).toEqual(Array(2).fill(expect.stringContaining('restore with --to')));
  expect(['/C', '/D', '/UNC', '/Z'].filter((path) => fs.existsSync(path))).toEqual([]);
});

test('its link file is read as a link', () => {
  readLinkFilesIn(FROZEN);
  onTestFinished(() => readLinkFilesIn(undefined));
  expect(linkFileAt(`${FROZEN}/Letters`).target).toBe('/C/users/root/Letters');
});
