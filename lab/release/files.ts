// Files to back up, and the comparison of what comes back.
import { join } from 'node:path';
import { expect } from 'vitest';
import type { User } from '../../test/support/processes.js';
import { hashTree, noise, scratch, writeTree } from '../../test/support/scratch.js';

/** Writes files that fill more than one pack and differ by `seed` into a user's watched folder. Returns their hashes. */
export function writeFiles(user: User, seed: string) {
  writeTree(user.watched, {
    'large.bin': noise(9_000_000, `large ${user.name}`),
    'changing.bin': noise(1_000_000, `${seed} ${user.name}`),
    [`notes/${seed}.txt`]: `${seed}\n`.repeat(10_000),
    'notes/café/empty': '',
  });
  return hashTree(user.watched);
}

/** Restores a snapshot of the watched folder, and expects every file to have the bytes that it had. */
export async function expectRestores(user: User, snapshot: string, hashes: Record<string, string>) {
  const to = scratch();
  await user.json('restore', snapshot, '--to', to);
  expect(hashTree(join(to, 'autoBackup'))).toEqual(hashes);
}

/** Has every holder prove every byte. */
export async function expectAuditPasses(user: User, holderCount: number) {
  const { holders, protection } = await user.json('audit', '--all', '--wait', '1m');
  expect(holders.map(({ outcome }) => outcome)).toEqual(Array(holderCount).fill('passed'));
  expect(holders.filter(({ shards }) => shards === 0)).toEqual([]);
  expect(protection).toBe('protected');
}
