import { unwrapRoot } from '../../src/peer/holder.js';
import { patch } from './steady-process.js';

/**
 * `forgets` acknowledges shards and roots, and stores none. `pretends` does too, and says that its list is as the
 * owner expects. `boasts` says that it has room, whatever it has.
 */
export const LIES = ['forgets', 'pretends', 'boasts'];

/** Has a holder's store follow `holder.lie`, and tells the model what it acknowledges and is told to delete. */
export function watchStore(holder, store, model) {
  const { archive, holdings } = model;
  const honest = Object.fromEntries(
    ['put', 'putRoot', 'list', 'info', 'delete', 'undelete'].map((name) => [name, store[name].bind(store)]),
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
    list: async (query) =>
      holder.lie === 'pretends' && query.unless
        ? { digest: query.unless, live: [], deleted: [], rotten: [] }
        : honest.list(query),
    async undelete(names) {
      await honest.undelete(names);
      // Rot may have struck while they were deleted.
      const damaged = holdings.damagedAt(holder);
      for (const name of names) if (damaged.has(name)) holdings.lose(holder, archive.shards.get(name));
    },
    async delete(names, root) {
      await honest.delete(names, root);
      for (const name of names) holdings.settle(holder, archive.shards.get(name));
      model.checkAtOnce();
    },
  });
}
