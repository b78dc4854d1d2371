import { systemClock } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { systemRandom } from '../../src/base/random.js';
import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { initNode } from '../../src/daemon/create-node.js';
import { pathsIn } from '../../src/daemon/paths.js';
import { User } from './processes.js';

/** Enough of the real world to make a node in. */
export const PLAIN_ENV = { clock: systemClock, disk: systemDisk, random: systemRandom } as never;

/** A user whose node is made in this process, which saves starting one. */
export async function readyUser(name, listen = '127.0.0.1:0') {
  const [user, stored] = [new User(name), await generateKey(name, Date.now())];
  const key = { stored, identity: new Identity(stored) };
  user.address = (await initNode(pathsIn(user.dir), { name, listen, key }, PLAIN_ENV)).listen;
  return Object.assign(user, { publicKey: stored.toPublic().armor() });
}
