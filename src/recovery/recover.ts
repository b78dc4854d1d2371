import { basename } from 'node:path';
import { z } from 'zod';
import { filterSnapshots, newestOfEachSet } from '../backup/format/snapshot.js';
import { RestoreReport } from '../backup/restore/restore-report.js';
import { restore } from '../backup/restore/restore.js';
import { formatDate, isoDate } from '../base/dates.js';
import { DibsError, messageOf, UsageError } from '../base/errors.js';
import type { JsonPath } from '../base/raw-path.js';
import { NewerFormat } from '../base/records.js';
import { writeJson } from '../base/state-file.js';
import { listed } from '../base/text.js';
import { firstConfig, parseConfig, withSetting } from '../config/config.js';
import { watchedFolderOf } from '../config/folders.js';
import { readConfig, readConfigText } from '../config/read-config.js';
import { SETTINGS } from '../config/settings.js';
import { parseFinderUrl } from '../finder/url.js';
import type { Root } from '../grid/root.js';
import { adoptRoot, openWriterFile } from '../grid/writer-file.js';
import { fixedListen, makeStateFolder, writeNode } from '../node/create-node.js';
import { unlessDamaged } from '../node/damaged-state.js';
import { type Kit, waysTo } from '../node/kit.js';
import { lockNode } from '../node/node-lock.js';
import { DibsNode, type NodeOptions } from '../node/node.js';
import { openContracts } from '../node/open-state.js';
import { type Call, holderWaitOf } from '../operations/call.js';
import { worstOf } from '../operations/ending.js';
import { type RestoreJson, restoreJson, type SnapshotJson, snapshotJson } from '../operations/json.js';
import { type Given, operation } from '../operations/operation.js';
import { absolutePath, milliseconds, timestamp } from '../operations/params.js';
import { endingOfWholeRestore } from '../operations/work/restore-ending.js';
import { type Address, formatAddress, parseAddress } from '../peer/addresses.js';
import { newNodePeer, type Peer, UNLIMITED } from '../peer/contracts/contracts.js';
import { folderIdAt } from '../peer/store/folder-holder.js';
import { assess, type Protection } from '../status/protection.js';
import { findRoot, type RootSearchResult } from './find-root.js';
import { goneForGood } from './gone-for-good.js';
import { inspectFolder, type Mending } from './inspect-folder.js';
import { loadRecoveredCatalog } from './load-catalog.js';
import { mendFiles, needsHolders } from './mend-node.js';
import { nextSteps } from './next-steps.js';
import { finderAdvice } from './reach-advice.js';
import { refreshKit } from './refresh-kit.js';
import { silenceAfter, type SilenceJson, unheardInKit } from './silence.js';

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
  /** The user named no folder. A node that is only mended then restores no files, since it still has them. */
  isDefaultTarget: z.boolean().optional(),
  listen: z.string().optional(),
  at: timestamp.optional(),
  waitMs: milliseconds.optional(),
  /** Leave the live node in charge. The state folder is then a temporary one. */
  filesOnly: z.boolean(),
};

type RecoverOptions = RecoveryContext & Given<typeof RECOVER_PARAMS>;
type RebuildOptions = Omit<RecoverOptions, 'to'>;

export interface RecoverJson extends RestoreJson, SilenceJson {
  name: string;
  peers: number;
  history: number;
  /** The snapshots that came back, with their dates. */
  recovered: SnapshotJson[];
  /** Too few holders answered, or too little of the catalog came back, to be sure that these are the newest. */
  newerMayExist: boolean;
  /** The first of the paths that did not come back, and that no silent holder would bring back either. */
  goneForGood: JsonPath[];
  /** The ids of the snapshots in the history that the holders cannot rebuild whole. */
  damagedSnapshots: string[];
  /** What of the catalog could not be fetched. */
  catalogProblem: string | null;
  protection: Protection;
  paused: boolean;
  watchedFolder: string;
  /** The state files that were replaced, if the folder had a node to mend. */
  mended: string[];
  /** The folder had a node already, and it keeps its settings, its watched folder and what it holds for others. */
  keptNode: boolean;
  /** What the user has yet to do, in order. */
  nextSteps: string[];
}

/** The node in the state folder that is to be mended, if there is one. Going back to a date always adopts a root. */
async function findMending({ paths, env, kit, at }: RebuildOptions): Promise<Mending | undefined> {
  const mending = await inspectFolder(paths, kit.key.identity, env);
  return mending && { ...mending, adoptsRoot: mending.adoptsRoot || at !== undefined };
}

/** Adds what the node's own settings know to the kit, which may be old, or only the key. */
async function withOwnSettings({ kit, paths, env }: RebuildOptions): Promise<Kit> {
  if ((await env.disk.sizeOf(paths.config)) === undefined) return kit;
  const { finders, listen } = (await readConfig(env.disk, paths.config)).settings;
  return {
    ...kit,
    finders: [...new Set([...finders, ...kit.finders])],
    listen: listen ? formatAddress(listen) : 'none',
  };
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
  const earlier = (await openContracts(paths, env).catch(unlessDamaged))?.value.peers ?? [];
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
  { text, listening }: { text: string; listening?: Address },
  { paths, filesOnly, finders: named = [] }: RebuildOptions,
  listen: string | undefined,
  call: Call,
): string {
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

/** The config of a node that is mended: undefined if its own stays as it is, and the root's only if it has none. */
async function mendedConfig(
  root: Root | undefined,
  options: RebuildOptions,
  listen: string | undefined,
  call: Call,
): Promise<string | undefined> {
  const { env, paths } = options;
  const isThere = (await env.disk.sizeOf(paths.config)) !== undefined;
  const own = isThere ? await readConfigText(env.disk, paths.config) : undefined;
  const text = own ?? root?.node.config;
  const config = text === undefined ? undefined : configFor({ text }, options, listen, call);
  return config === own ? undefined : config;
}

/** The kit that the user has just used counts as saved, for those of its holders that the node still has. */
function waysOfKit(kit: Kit, peers: Peer[]): string[] | undefined {
  const inKit = peers.filter((peer) =>
    peer.kind === 'node' ? kit.peers.some(({ id }) => id === peer.id) : kit.folders.includes(peer.path),
  );
  const ways = waysTo(inKit, { finders: kit.finders, isDialled: kit.listen !== 'none' });
  return ways.length > 0 ? ways : undefined;
}

/** Mends a node from the kit and its own last root, without asking any holder. */
async function mendAlone(options: RebuildOptions, call: Call): Promise<void> {
  const { paths, env, kit } = options;
  const listen = options.listen === undefined ? undefined : await fixedListen(options.listen);
  const unlock = await lockNode(paths, env.disk);
  try {
    const mending = await findMending(options);
    if (!mending || needsHolders(mending)) throw new DibsError(`${paths.top} has changed meanwhile. Run this again.`);
    const root = mending.ownRoot;
    const source = root && { root, peers: root.node.peers };
    const config = await mendedConfig(root, options, listen, call);
    await mendFiles(mending, { key: kit.key, source, config, ways: waysOfKit(kit, source?.peers ?? []) }, paths, env);
  } finally {
    await unlock();
  }
}

/**
 * The first half of a recovery: finds the root at the holders, and writes the state folder of the node that it
 * describes. It fetches no files. The node starts paused, so that it neither backs up an empty machine nor runs
 * recovered commands before the user has looked.
 */
export async function rebuildNode(given: RebuildOptions, call: Call): Promise<RootSearchResult> {
  const first = (await findMending(given)) ? await withOwnSettings(given) : given.kit;
  const { kit, current, deadFinders } = await refreshKit(first, given.finders ?? [], given.env.clock, call);
  const options = { ...given, kit };
  const { paths, env, at } = options;
  const listen = options.listen === undefined ? undefined : await fixedListen(options.listen);
  options.addresses.forEach(parseAddress);
  const known = await knownHolders(options);
  const listenAt = placesToListen(options, listen);
  // With nobody to dial, the only hope is a peer that calls, and for that the user must give an address to listen at.
  if (known.length + options.addresses.length === 0 && (listen === undefined || !listenAt[0])) {
    const folders = kit.folders.length > 0 ? `, and ${kit.folders.join(' or ')} is not plugged in` : '';
    const advice =
      deadFinders.length > 0
        ? `\n${finderAdvice(deadFinders, 'your peers')} For a disk, add --folder DIR.`
        : ' Say where a holder is, with --finder URL, --peer HOST:PORT or --folder DIR.';
    throw new DibsError(`There is no peer to ask${folders}.${advice}`);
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
  const inKit = { ...given.kit, peers: given.kit.peers.filter(({ id }) => !unheard.some((peer) => peer.id === id)) };
  found.witnesses.silent.push(...unheard.map(({ name }) => name), ...unheardInKit(inKit, found, known));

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
    const mending = await findMending(options);
    const ways = waysOfKit(given.kit, peers);
    if (mending) {
      const config = await mendedConfig(root, options, listen, call);
      await mendFiles(mending, { key: kit.key, source: found, config, ways }, paths, env);
      if (!mending.adoptsRoot) return found;
    }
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
    if (mending) return found;
    await writeJson(env.disk, paths.contracts, { peers });
    const config = configFor({ text: root.node.config, listening: found.listening }, options, listen, call);
    const node = { ...root.node, config, paused: true, kit: ways };
    await writeNode(paths, kit.key, node, env);
  } finally {
    await unlock();
  }
  return found;
}

/**
 * Rebuilds the node from its holders, or mends the one in the state folder, and restores the newest snapshot of every
 * source set. May be run again.
 */
export async function recover(options: RecoverOptions, call: Call): Promise<RecoverJson> {
  const mending = await findMending(options);
  let found: RootSearchResult | undefined;
  if (mending && !needsHolders(mending)) await mendAlone(options, call);
  else found = await rebuildNode(options, call);
  const mended = mending?.broken.map((file) => basename(options.paths[file])) ?? [];
  if (mended.length > 0) call.notice(`Mended ${listed(mended)} in ${options.paths.top}.`);
  const restoresFiles = !mending || !options.isDefaultTarget || options.at !== undefined;
  const node = await DibsNode.open({ ...options, guest: options.filesOnly }, options.kit.key);
  try {
    const { repository, grid } = node;
    const holderWait = holderWaitOf(call, options.waitMs);
    await node.goOnline();
    if (node.listenProblem) call.notice(node.listenProblem);
    await grid.refresh(call.signal);
    const catalogProblem = await loadRecoveredCatalog(node, holderWait).then(
      () => null,
      (error: unknown) => {
        if (!(error instanceof DibsError) || repository.catalog.snapshots.length === 0) throw error;
        return messageOf(error);
      },
    );
    const history = repository.catalog.snapshots;
    const newest = newestOfEachSet(filterSnapshots(history, { at: found?.isRolledBack ? undefined : options.at }));
    const snapshots = restoresFiles ? newest : [];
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
    // Mending its other files does not put a copy that has been replaced back in charge.
    if (mending && !mending.adoptsRoot) grid.checkIsWriter();
    if (grid.conflict && !options.filesOnly) {
      throw new DibsError(
        `${grid.conflict.holder} has turned up with a newer state of the backup.\nIf the old machine still runs, stop it. Then run this again, with --to an empty folder.`,
      );
    }
    const silence = await silenceAfter(found, node, call.signal);
    const { protection, damage } = await assess(node);
    const result = {
      ...restoreJson(report, options.to, snapshots),
      name: node.state.value.name,
      peers: node.contracts.value.peers.length,
      history: history.length,
      recovered: newest.map((snapshot) => snapshotJson(snapshot, grid.head)),
      ...silence,
      newerMayExist: silence.mayHaveNewer.length > 0 || catalogProblem !== null,
      goneForGood: catalogProblem ? [] : await goneForGood(node, snapshots, report, call.signal),
      damagedSnapshots: damage.snapshots,
      catalogProblem,
      protection,
      paused: !options.filesOnly && node.state.value.paused,
      watchedFolder: watchedFolderOf(node),
      mended,
      keptNode: !!mending,
    };
    return { ...result, nextSteps: nextSteps(result, node.contracts.value.peers, options.filesOnly) };
  } finally {
    await node.close();
  }
}

/** What `dibs recover` does. */
export const recovery = operation({
  callers: ['command'],
  params: RECOVER_PARAMS,
  run: (context: RecoveryContext, params, call) => recover({ ...context, ...params }, call),
  ending: (result) => worstOf(endingOfWholeRestore(result), result.newerMayExist ? 'partial' : 'done'),
});
