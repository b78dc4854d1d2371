import { join } from 'node:path';
import { TestGrid } from './grid.js';
import { User } from './processes.js';
import { writeTree } from './scratch.js';

/** A node with a folder for its holder, and a kit, made in this process. */
export async function readyNode() {
  const grid = new TestGrid();
  const machine = await grid.add('owner', { listen: '127.0.0.1:0' });
  await machine.call('peerAdd', { folder: grid.newFolder(), name: 'disk' });
  const kit = await machine.call('kit');
  await machine.call('kitSaved', { ways: kit.ways });
  await machine.stop();
  const user = new User('owner', grid.folder);
  return { grid, machine, user, kit: join(writeTree(grid.folder, { kit: kit.text }), 'kit') };
}
