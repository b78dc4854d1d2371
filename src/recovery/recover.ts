import { z } from 'zod';
import { filterSnapshots, newestOfEachSet } from '../backup/format/snapshot.js';
import { RestoreReport } from '../backup/restore/restore-report.js';
import { restore } from '../backup/restore/restore.js';
import { formatDate, isoDate } from '../base/dates.js';
import { DibsError, messageOf, UsageError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import { readJson, writeJson } from '../base/state-file.js';
import { firstConfig, parseConfig, withSetting } from '../config/config.js';
import { watchedFolderOf } from '../config/folders.js';
import { SETTINGS } from '../config/settings.js';
import { parseFinderUrl } from '../finder/url.js';
import { adoptRoot, openWriterFile } from '../grid/writer-file.js';
import { fixedListen, makeStateFolder, writeNode } from '../node/create-node.js';
import { type Kit, waysTo } from '../node/kit.js';
import { nodeFileSchema } from '../node/node-file.js';
import { lockNode } from '../node/node-lock.js';
import { DibsNode, type NodeOptions } from '../node/node.js';
import { type Call, holderWaitOf } from '../operations/call.js';
import { worstOf } from '../operations/ending.js';
import { type RestoreJson, restoreJson } from '../operations/json.js';
import { type Given, operation } from '../operations/operation.js';
import { absolutePath, milliseconds, timestamp } from '../operations/params.js';
import { endingOfWholeRestore } from '../operations/work/restore-ending.js';
import { type Address, formatAddress, parseAddress } from '../peer/addresses.js';
import { contractsSchema, newNodePeer, type Peer, UNLIMITED } from '../peer/contracts/contracts.js';
import { folderIdAt } from '../peer/store/folder-holder.js';
import { assess, type Protection } from '../status/protection.js';
import { findRoot, type RootSearchResult } from './find-root.js';
import { refreshKit } from './refresh-kit.js';

/** A recovery has no open node to work on. It has a state folder to fill, and the kit. */
export interface RecoveryContext extends Omit<NodeOptions, 'guest'> {
  kit: Kit;
}

const RECOVER_PARAMS = {
  /** Addresses and folders of holders, besides those in the kit. */
  addresses: z.array(z.string()),
  folders: z.array(absolutePath),
  finders: z.array(z.string()).optional(),
  to: absolutePath,
  listen: z.string().optional(),
  at: timestamp.optional(),
  waitMs: milliseconds.optional(),
  /** Leave the live node in charge. The state folder is then a temporary one. */
  filesOnly: z.boolean(),
};

type RecoverOptions = RecoveryContext & Given<typeof RECOVER_PARAMS>;
type RebuildOptions = Omit<RecoverOptions, 'to'>;

export interface RecoverJson extends RestoreJson {
  name: string;
  peers: number;
  history: number;
  /** The holders that did not answer, and might have had something newer. */
  silent: string[];
  /** What of the catalog could not be fetched. */
  catalogProblem: string | null;
  protection: Protection;
  paused: boolean;
  watchedFolder: string;
}

/** A folder that an earlier run of `recover` made, and that has not been resumed, may be recovered into again. */
async function checkIsFree({ paths, env, kit }: RebuildOptions): Promise<void> {
  const existing = await readJson(env.disk, paths.node, nodeFileSchema);
  if (!existing || (existing.paused && existing.fingerprint === kit.key.identity.fingerprint)) return;
  throw new DibsError(
    `There is a node in ${paths.top} already, and dibs never overwrites one.\n` +
      'Use "dibs restore", or "recover --files-only --to DIR", or set DIBS_DIR to a new folder.',
  );
}

async function knownHolders({ kit, folders, paths, env }: RebuildOptions): Promise<Peer[]> {
  const known: Peer[] = kit.peers.map((peer) => newNodePeer(peer));
  for (const path of [...folders, ...kit.folders]) {
    // One bad disk in the kit must not keep the other holders from being asked.
    const id = await folderIdAt(path, kit.key.identity.fingerprint, env).catch((error: unknown) => {
      if (folders.includes(path) || error instanceof NewerFormat) throw error;
    });
    if (!id && folders.includes(path))
      throw new DibsError(`${path} holds no backup of this key. Is the disk plugged in?`);
    if (id)
      known.push({
        kind: 'folder',
        id,
        name: path,
        comment: '',
        path,
        getBytes: UNLIMITED,
        deleteDelayMs: Number.MAX_SAFE_INTEGER,
        retiring: false,
      });
  }
  const earlier = (await readJson(env.disk, paths.contracts, contractsSchema))?.peers ?? [];
  return [...known, ...earlier].filter((peer, at, all) => all.findIndex(({ id }) => id === peer.id) === at);
}

/** Passive peers call the old address, so recovery listens there if this machine has it. */
function placesToListen({ kit, filesOnly }: RebuildOptions, given: string | undefined): (Address | undefined)[] {
  if (given !== undefined) return [SETTINGS.listen.parse(given)];
  const old = kit.listen === undefined ? undefined : SETTINGS.listen.parse(kit.listen);
  const needsCalls = !filesOnly || kit.peers.some(({ addresses }) => addresses.length === 0);
  return old && needsCalls ? [old, undefined] : [undefined];
}

/** The recovered config, with the finders and the address that this recovery was given. */
function configFor(
  { root, listening }: RootSearchResult,
  { paths, filesOnly, finders: named = [] }: RebuildOptions,
  listen: string | undefined,
  call: Call,
): string {
  let text = root.node.config;
  try {
    parseConfig(text, paths.config);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    call.notice(`The recovered settings do not suit this version of dibs, and are kept as comments. ${error.message}`);
    text = `${firstConfig(listening ? formatAddress(listening) : 'none')}\n${text.replace(/^/gm, '# ')}`;
  }
  const { finders } = parseConfig(text, paths.config).settings;
  const more = named.map(parseFinderUrl).filter((url) => !finders.includes(url));
  if (more.length > 0) text = withSetting(text, 'finders', [...finders, ...more], paths.config);
  if (filesOnly) listen = listening ? formatAddress(listening) : 'none';
  return listen === undefined ? text : withSetting(text, 'listen', listen, paths.config);
}

/**
 * The first half of a recovery: finds the root at the holders, and writes the state folder of the node that it
 * describes. It fetches no files. The node starts paused, so that it neither backs up an empty machine nor runs
 * recovered commands before the user has looked.
 */
export async function rebuildNode(given: RebuildOptions, call: Call): Promise<RootSearchResult> {
  const { kit, current } = await refreshKit(given.kit, given.finders ?? [], given.env.clock, call);
  const options = { ...given, kit };
  const { paths, env, at } = options;
  const listen = options.listen === undefined ? undefined : await fixedListen(options.listen);
  options.addresses.forEach(parseAddress);
  const known = await knownHolders(options);
  const listenAt = placesToListen(options, listen);
  // With nobody to dial, the only hope is a peer that calls, and for that the user must give an address to listen at.
  if (known.length + options.addresses.length === 0 && (listen === undefined || !listenAt[0])) {
    const folders = kit.folders.length > 0 ? `, and ${kit.folders.join(' or ')} is not plugged in` : '';
    throw new DibsError(
      `There is no peer to ask${folders}. Say where a holder is, with --finder URL, --peer HOST:PORT or --folder DIR.`,
    );
  }
  const { identity } = kit.key;
  const found = await findRoot({
    ...options,
    ...holderWaitOf(call, options.waitMs),
    identity,
    known,
    finders: kit.finders,
    listenAt,
    at,
  });
  const { root, newestRoots, isRolledBack, peers } = found;
  // A peer that a finder lists and the root does not was added after this root was written, and may have a later one.
  // If it did not answer, it is reported as silent.
  const unheard = current.filter(({ id }) => !found.answered.has(id) && !peers.some((peer) => peer.id === id));
  found.silent.push(...unheard.map(({ name }) => name));

  if (isRolledBack && !options.filesOnly) {
    call.notice(
      `The backup goes back to how it was at ${formatDate(at!)}, and later snapshots leave its history. To undo that ` +
        `within the holders' delete delay, before "dibs resume": dibs recover --kit FILE --at ${isoDate(env.clock.now())}`,
    );
  }

  await makeStateFolder(paths);
  const unlock = await lockNode(paths, env.disk);
  try {
    // Another process may have made a node here while the holders were being asked.
    await checkIsFree(options);
    const writer = await openWriterFile(paths.writer, env);
    const { head, queue, conflict } = writer.value;
    const sameHead = JSON.stringify(head) === JSON.stringify(root.head);
    // A recovery may be run again on the same folder. If the node has since queued a backup, or written roots of its
    // own for this head, adopting the root would throw that away, so only a conflict or a rollback does it. The cache,
    // with what the earlier run fetched, is kept if the head is the same.
    const hasOwnProgress = queue.length > 0 || (sameHead && writer.value.written.length > 0);
    if (conflict || isRolledBack || !hasOwnProgress) {
      if (!sameHead) await env.disk.remove(paths.database);
      const succession = { seen: [root, ...newestRoots], random: env.random };
      await writer.update((draft) => adoptRoot(draft, root, succession, isRolledBack));
    }
    await writeJson(env.disk, paths.contracts, { peers });
    // The kit that the user has just used counts as saved, for those of its holders that the node still has.
    const inKit = peers.filter((peer) =>
      peer.kind === 'node' ? given.kit.peers.some(({ id }) => id === peer.id) : given.kit.folders.includes(peer.path),
    );
    const ways = waysTo(inKit, { finders: given.kit.finders, isDialled: given.kit.listen !== 'none' });
    const node = {
      ...root.node,
      config: configFor(found, options, listen, call),
      paused: true,
      kit: ways.length > 0 ? ways : undefined,
    };
    await writeNode(paths, kit.key, node, env);
  } finally {
    await unlock();
  }
  return found;
}

/** Rebuilds the node from its holders, and restores the newest snapshot of every source set. May be run again. */
export async function recover(options: RecoverOptions, call: Call): Promise<RecoverJson> {
  await checkIsFree(options);
  const { silent, isRolledBack } = await rebuildNode(options, call);
  const node = await DibsNode.open({ ...options, guest: options.filesOnly }, options.kit.key);
  try {
    const { repository, grid } = node;
    const holderWait = holderWaitOf(call, options.waitMs);
    await node.goOnline();
    if (node.listenProblem) call.notice(node.listenProblem);
    await grid.refresh(call.signal);
    const catalogProblem = await node.loadCatalog(holderWait).then(
      () => null,
      (error: unknown) => {
        if (!(error instanceof DibsError) || repository.catalog.snapshots.length === 0) throw error;
        return messageOf(error);
      },
    );
    const history = repository.catalog.snapshots;
    const snapshots = newestOfEachSet(filterSnapshots(history, { at: isRolledBack ? undefined : options.at }));
    if (snapshots.length === 0 && options.at !== undefined) {
      throw new DibsError(
        `The holders have no snapshot from ${formatDate(options.at)} or before. Try a later date: they keep earlier states only for their delete delay.`,
      );
    }
    const report = new RestoreReport();
    const wasEmpty = (await options.env.disk.list(options.to).catch(() => [])).length === 0;
    const onProgress = (done: number, total: number): void => call.progress({ label: 'Restoring', done, total });
    // Where source sets overlap, the newer snapshot's file stands.
    for (const snapshot of snapshots.toReversed()) {
      await restore(
        repository,
        snapshot,
        { ...holderWait, to: options.to, patterns: [], replace: 'never', dryRun: false, onProgress },
        report,
      );
    }
    // In a folder that was empty, a file can only have been kept in favour of another snapshot's copy, which is no
    // failure.
    if (wasEmpty) {
      report.kept.length = 0;
      report.keptCount = 0;
    }
    await grid.flush(call.signal);
    if (grid.conflict && !options.filesOnly) {
      throw new DibsError(
        `${grid.conflict.holder} has turned up with a newer state of the backup.\nIf the old machine still runs, stop it. Then run this again, with --to an empty folder.`,
      );
    }
    const stillSilent = silent.filter((name) => !grid.view.isConnectedTo(name));
    return {
      ...restoreJson(report, options.to, snapshots),
      name: node.state.value.name,
      peers: node.contracts.value.peers.length,
      history: history.length,
      silent: stillSilent,
      catalogProblem,
      protection: (await assess(node)).protection,
      paused: !options.filesOnly,
      watchedFolder: watchedFolderOf(node),
    };
  } finally {
    await node.close();
  }
}

/** What `dibs recover` does. */
export const recovery = operation({
  callers: ['command'],
  params: RECOVER_PARAMS,
  run: (context: RecoveryContext, params, call) => recover({ ...context, ...params }, call),
  ending: (result) => worstOf(endingOfWholeRestore(result), result.catalogProblem ? 'partial' : 'done'),
});
