import { unwrapRoot } from '../../src/peer/holder.js';
import { ShardStore } from '../../src/peer/store/shard-store.js';
import { digestsExpectedBy } from './recount.js';
import { patch } from './steady-process.js';

/**
 * `forgets` acknowledges shards and roots, and stores none. `pretends` does too, and says that its list is as the
 * owner expects. `boasts` says that it has room, whatever it has.
 */
export const LIES = ['forgets', 'pretends', 'boasts'];

/** Has a holder's store follow `holder.lie`, and tells the model what it acknowledges without storing it. */
export function watchStore(holder, store, model) {
  const { archive, holdings } = model;
  const honest = Object.fromEntries(
    ['put', 'putRoot', 'digests', 'list', 'info'].map((name) => [name, store[name]?.bind(store)]),
  );
  const storesNothing = () => holder.lie === 'forgets' || holder.lie === 'pretends';
  const told = (info) => (holder.lie === 'boasts' ? { ...info, roomBytes: 1e9, replacementRoomBytes: 1e9 } : info);
  patch(store, {
    info: async () => told(await honest.info()),
    async put(name, parts, replacement) {
      if (!storesNothing()) return told(await honest.put(name, parts, replacement));
      archive.addShard(name, Buffer.concat(parts));
      holdings.lose(holder, archive.shards.get(name));
      return honest.info();
    },
    async putRoot(bytes, replaces) {
      if (!storesNothing()) return honest.putRoot(bytes, replaces);
      const { id } = unwrapRoot(bytes);
      archive.addRoot(id, Buffer.from(bytes));
      holdings.lose(holder, archive.roots.get(id));
    },
    async digests(readsDisk) {
      if (holder.lie !== 'pretends') return honest.digests(readsDisk);
      return digestsExpectedBy(model.world.owner.node, holder.id) ?? honest.digests(readsDisk);
    },
    list: async (query) =>
      holder.lie === 'pretends' && query.unless
        ? { digest: query.unless, live: [], deleted: [], rotten: [] }
        : honest.list(query),
  });
}

/** Tells the model of every deletion and undeletion at the world's holders. Returns a function that ends this. */
export function watchDeletions(world) {
  const { archive, holdings } = world.model;
  const { delete: remove, undelete } = ShardStore.prototype;
  const holderOf = ({ env, folder }) =>
    env.machine.stage === world &&
    world.holders.find((holder) => holder === env.machine || folder.startsWith(`${holder.path}/`));
  return patch(ShardStore.prototype, {
    async undelete(names, ...rest) {
      await undelete.call(this, names, ...rest);
      const holder = holderOf(this);
      if (!holder) return;
      // Rot may have struck while they were deleted.
      const damaged = holdings.damagedAt(holder);
      for (const name of names) if (damaged.has(name)) holdings.lose(holder, archive.shards.get(name));
    },
    async delete(names, root, ...rest) {
      await remove.call(this, names, root, ...rest);
      const holder = holderOf(this);
      if (!holder) return;
      if (!world.model.writers.isRival({ id: root }))
        for (const name of names) holdings.settle(holder, archive.shards.get(name));
      world.model.checkAtOnce();
    },
  });
}
