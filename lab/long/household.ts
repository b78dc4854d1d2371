import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { User } from '../../test/support/processes.js';
import { noise, scratch, writeTree } from '../../test/support/scratch.js';
import { Line } from './line.js';

export const MB = 1e6;

/** An owner whose holders are daemons at the far end of one line, and a kit. The owner's daemon does not run yet. */
export async function ownerBehindLine(bytesPerSecond: number, holderCount = 1, settings = {}) {
  const folder = scratch();
  const line = new Line(bytesPerSecond);
  const owner = await new User('owner', folder).init('none');
  await owner.set(settings);
  for (let count = 1; count <= holderCount; count++) {
    const holder = await new User(`holder${count}`, folder).init();
    await holder.set({ announce: await line.to(holder.address) });
    await holder.start();
    await owner.join(holder, '10GB', '--site', `town${count}`);
  }
  const kit = join(folder, 'kit.txt');
  await owner.json('kit', '--out', kit);
  return { folder, line, owner, kit };
}

/** Writes files that do not compress. `sizes` gives the bytes of each by its name. */
export function writeNoise(folder: string, sizes: Record<string, number>) {
  for (const [name, bytes] of Object.entries(sizes)) writeTree(folder, { [name]: noise(bytes, name) });
  return folder;
}

export const manyFiles = (folder: string, count: number, bytes: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/${1000 + index}`, bytes]));

/** Counts what the user's processes read below a folder from now on, apart from what they say themselves. */
export function countReads(user: User, below: string) {
  const log = join(scratch(), 'reads');
  const hook = fileURLToPath(new URL('count-reads.cjs', import.meta.url));
  user.env = { NODE_OPTIONS: `--require "${hook}"`, READS_LOG: log, READS_BELOW: below };
  const lines = () => (existsSync(log) ? readFileSync(log, 'utf8').split('\n') : []);
  return () => lines().reduce((total, line) => total + Number(line), 0);
}
