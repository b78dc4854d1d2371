import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { systemDisk } from '../../src/base/disk.js';
import { TestGrid } from '../support/grid.js';

export const FROZEN = fileURLToPath(new URL('../fixtures/format-1/', import.meta.url));
export const FROZEN_AT = Date.UTC(2024, 0, 1);
export const PASSPHRASE = 'only for tests: café';
export const FINDER_URL = 'http://127.0.0.1:1';
/** The folder holder's path in the stores. No disk is asked for it: see `plugIn`. */
export const USB = '/media/frozen-usb';
export const SEALED_TEXT = 'sealed by format 1';
export const HELLO_NONCE = Buffer.alloc(16, 7);

export const frozenText = (name) => fs.readFileSync(join(FROZEN, name), 'utf8');
export const frozenJson = (name) => JSON.parse(frozenText(name));

/** Has the machine find the grid's folder `usb` at USB. */
export function plugIn(machine) {
  const moved = (path) => (typeof path === 'string' ? path.replace(USB, join(machine.grid.folder, 'usb')) : path);
  machine.env.disk = { ...systemDisk };
  for (const name of Object.keys(systemDisk))
    machine.env.disk[name] = (...args) => systemDisk[name](...args.map(moved));
  return machine;
}

/** A copy of the frozen stores, on a network in memory. No machine has been started. */
export function thaw() {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  const [owner, ...peers] = ['owner', 'h1', 'h2', 'h3', 'h4'].map((name) => grid.empty(name));
  return { grid, owner: plugIn(owner), peers, usb: join(grid.folder, 'usb') };
}

/** For each path below a folder, with its bytes as Latin-1: mode and type, mtime, links, and content or target. */
export function describeTree(folder, above = '') {
  const pathOf = (name) => Buffer.concat([Buffer.from(folder), Buffer.from(`/${above}${name}`, 'latin1')]);
  const described = {};
  for (const name of fs.readdirSync(pathOf(''), 'latin1').sort()) {
    const stats = fs.lstatSync(pathOf(name), { bigint: true });
    const facts = [stats.mode.toString(8), stats.mtimeNs];
    if (stats.isFile()) facts.push(stats.nlink, hash('sha256', fs.readFileSync(pathOf(name))));
    if (stats.isSymbolicLink()) facts.push(fs.readlinkSync(pathOf(name), 'latin1'));
    described[above + name] = facts.join(' ');
    if (stats.isDirectory()) Object.assign(described, describeTree(folder, `${above}${name}/`));
  }
  return described;
}
