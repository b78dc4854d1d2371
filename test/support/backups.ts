import { join } from 'node:path';
import { gridOf, recordingCall } from './grid.js';
import { writeTree } from './scratch.js';

/** An owner, its holders, and a source folder with `files` in it. Nothing is backed up yet. */
export async function ownerWithSource(files = {}, holderCount = 1) {
  const { grid, owner, holders } = await gridOf(holderCount);
  const source = writeTree(grid.newFolder(), files);
  return {
    grid,
    owner,
    holders,
    source,
    backUp: (params = {}) => owner.call('backup', { paths: [source], ...params }),
    /** Restores into a new folder, or into `to`. `copy` is where the source's entries are. */
    async restore(params = {}, call = recordingCall()) {
      const report = await owner.call('restore', { to: grid.newFolder(), ...params }, call);
      return { ...report, copy: join(report.to, source) };
    },
    /** What the newest snapshot has below the source, folders aside. */
    async stored() {
      const entries = await owner.list('ls', { path: source, recursive: true });
      return entries.filter(({ type }) => type !== 'folder').map(({ path }) => path.slice(source.length + 1));
    },
  };
}

/** Lists the packs that the owner fetches from now on. `before` may throw, to make a fetch fail. */
export function watchFetches(owner, before = undefined) {
  const { store } = owner.node.repository;
  const get = Object.getPrototypeOf(store).get.bind(store);
  const fetched = [];
  store.get = async (pack, options) => {
    await before?.(pack);
    fetched.push(pack);
    return get(pack, options);
  };
  return fetched;
}

/** The packs of file data, oldest first. */
export function dataPacksOf(owner) {
  return [...owner.node.repository.catalog.packs].flatMap(([id, { kind }]) => (kind === 'data' ? id : []));
}

export async function tarOf(owner, params = {}, mostBytes = 1e8) {
  const call = recordingCall({
    async write(bytes) {
      if ((mostBytes -= bytes.length) < 0) throw new Error('The archive is too long');
      call.written.push(Buffer.from(bytes));
    },
  });
  const result = await owner.call('tar', params, call);
  return { ...result, archive: Buffer.concat(call.written) };
}

/** Calls `after` each time that the owner has run a task of that name. */
export function afterTask(owner, name, after) {
  const { env } = owner.node.repository;
  const { workers } = env;
  const run = async (task, input) => {
    const output = await workers.run(task, input);
    if (task.name === name) after();
    return output;
  };
  env.workers = { ...workers, run };
}
