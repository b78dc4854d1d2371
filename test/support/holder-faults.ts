import { systemDisk } from '../../src/base/disk.js';
import { deferred } from '../../src/base/waiting.js';

/** Restarts a machine with a disk that hangs on every `read` or `write` of a shard that it holds, until `release`. */
export async function stallShards(machine, action) {
  const gate = deferred();
  const stall = { count: 0, release: gate.resolve };
  const hanging = async (path, ...rest) => {
    if (/\/held\/.*\.\d+$/.test(path)) {
      stall.count++;
      await gate.promise;
    }
    return systemDisk[action](path, ...rest);
  };
  await machine.stop();
  machine.env.disk = { ...systemDisk, [action]: hanging };
  await machine.start();
  return stall;
}

/** Starts a holder, waits until the owner has brought it all that is due, and stops it again. */
export async function visit(owner, holder) {
  const { grid } = owner.node;
  await holder.start();
  await grid.inventory.changes.until(() =>
    grid.couriers.some(({ member, checked }) => checked && member.name === holder.name),
  );
  await grid.flush(owner.node.closing);
  await leave(owner, [holder]);
}

/** Stops holders, and waits until the owner has noticed. */
export async function leave(owner, holders) {
  const { grid } = owner.node;
  const ids = holders.map(({ node }) => node.identity.fingerprint);
  for (const holder of holders) await holder.stop();
  await grid.inventory.changes.until(() => !grid.couriers.some(({ id }) => ids.includes(id)));
}
