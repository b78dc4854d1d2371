// Users whose nodes are made in this process, which saves starting one for each step.
import { join } from 'node:path';
import { systemClock } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { systemRandom } from '../../src/base/random.js';
import { pathsIn } from '../../src/config/paths.js';
import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { initNode } from '../../src/node/create-node.js';
import { TestGrid } from './grid.js';
import { User } from './processes.js';

/** Enough of the real world to make a node in. */
export const PLAIN_ENV = { clock: systemClock, disk: systemDisk, random: systemRandom } as never;

export async function readyUser(name, listen = '127.0.0.1:0', folder = undefined) {
  const [user, stored] = [new User(name, folder), await generateKey(name, Date.now())];
  const key = { stored, identity: new Identity(stored) };
  user.address = (await initNode(pathsIn(user.dir), { name, listen, key }, PLAIN_ENV)).listen;
  return Object.assign(user, { publicKey: stored.toPublic().armor() });
}

/** A user whose daemon runs. */
export async function runningUser(name, listen = undefined) {
  return (await readyUser(name, listen)).start();
}

/** A user with no daemon, whose holders are folders: the quickest way to a real backup. */
export async function userWithFolders(count = 1) {
  const grid = new TestGrid();
  const { folder } = grid;
  const user = await readyUser('owner', 'none', folder);
  const machine = await grid.empty('owner', 'none').start();
  const disks = Array.from({ length: count }, (_, index) => join(folder, `disk${index + 1}`));
  for (const disk of disks) await machine.call('peerAdd', { folder: disk });
  await machine.stop();
  return { user, disks, folder };
}
