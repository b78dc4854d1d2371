import { rmSync } from 'node:fs';
import { basename } from 'node:path';
import { expect } from 'vitest';
import { repairNode } from '../../src/operations/work/repair-node.js';
import { gridOf } from './grid.js';
import { hashTree, noise, shardsBelow } from './scratch.js';

export const FILES = { 'notes/todo.txt': 'buy milk\n', 'photo.raw': noise(300_000) };

/** Retention that keeps only the newest snapshot. */
export const KEEP_ONE = { 'keep.last': 1, 'keep.within': '0s', 'keep.daily': 0, 'keep.weekly': 0, 'keep.monthly': 0 };

export const never = new AbortController().signal;

/** An owner whose watched folder is protected by `count` holders. */
export async function backedUp(count, { files = FILES as object, ...options } = {}) {
  const { grid, owner, holders } = await gridOf(count, options);
  const original = hashTree(owner.write(files));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  return { grid, owner, holders, original };
}

/** Stops holders, and waits until the owner has missed them. */
export async function switchOff(owner, ...holders) {
  for (const holder of holders) await holder.stop();
  await expect
    .poll(() => holders.map((holder) => memberOf(owner, holder).presence))
    .toEqual(holders.map(() => 'offline'));
}

/** Starts holders, and waits until the owner has compared lists with them. */
export async function switchOn(owner, ...holders) {
  for (const holder of holders) await holder.start();
  const { grid } = owner.node;
  await grid.refresh(never);
  const isChecked = (holder) => grid.couriers.some(({ id, checked }) => checked && id === memberOf(owner, holder).id);
  await expect.poll(() => holders.every(isChecked)).toBe(true);
  await grid.flush(never);
}

export const memberOf = (owner, holder) =>
  owner.node.grid.inventory.roster.members.find(({ name }) => name === holder.name);

/** One round of repair as the daemon runs it, which waits for absent holders. */
export async function repairRound(owner) {
  const result = await repairNode(owner.node, { signal: never, onDemand: false });
  await owner.node.grid.flush(never);
  return result;
}

/** The stored packs of one kind, as `inspect` gives them. */
export async function packsOf(owner, kind) {
  return (await owner.call('inspect')).packs.filter((pack) => pack.kind === kind && !pack.toBeDeleted);
}

export const codesOf = async (owner, kind) => (await packsOf(owner, kind)).map(({ k, m }) => `${k}+${m}`);

/** Deletes a pack's shard files behind the holders' backs. */
export function loseShards({ layout }, holders) {
  for (const path of holders.flatMap((holder) => shardsBelow(holder.paths.held)))
    if (basename(path).startsWith(layout)) rmSync(path);
}

/** What a stranger with the kit gets back, without disturbing the owner. */
export async function recoveredFiles(grid, kit, options = {}) {
  return hashTree((await grid.empty().recover(kit, { filesOnly: true, ...options })).files);
}

export const attentionOf = async (machine) => (await machine.call('status')).attention.map(({ code }) => code);

/** Makes a kit, has it count as saved, and returns its text. */
export async function saveKit(owner) {
  const { text, ways } = await owner.call('kit');
  await owner.call('kitSaved', { ways });
  return text;
}

/** A skip of the clock is a sleep. This lets the time pass in which a daemon then waits for absent holders. */
export function stayAwake({ grid, node }) {
  while (node.grid.maintenance.isCallDue()) grid.skip(20_000);
}
