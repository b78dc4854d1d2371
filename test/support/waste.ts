import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { hashTree, noise } from './scratch.js';
import { backedUp, KEEP_ONE } from './upkeep.js';

export const KEPT = noise(100_000, 'kept');
export const DROPPED = noise(400_000, 'dropped');

/** Two snapshots, of which retention keeps the second. It needs a fifth of the one data pack. */
export async function withWaste(count, options = {}) {
  const files = { kept: KEPT, dropped: DROPPED };
  const { grid, owner, holders } = await backedUp(count, { files, owner: { settings: KEEP_ONE }, ...options });
  rmSync(join(owner.paths.watched, 'dropped'));
  await owner.call('backup');
  return { grid, owner, holders, latest: hashTree(owner.paths.watched), kit: await owner.kit() };
}
