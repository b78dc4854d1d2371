import { formatDate, isoDate } from '../base/dates.js';
import { DibsError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import { writeJson } from '../base/state-file.js';
import { readConfig } from '../config/read-config.js';
import { SETTINGS } from '../config/settings.js';
import { adoptRoot, openWriterFile } from '../grid/writer-file.js';
import { fixedListen, makeStateFolder, writeNode } from '../node/create-node.js';
import { unlessDamaged } from '../node/damaged-state.js';
import { type Kit, listenMark, waysTo } from '../node/kit.js';
import { lockNode } from '../node/node-lock.js';
import { openContracts } from '../node/open-state.js';
import { type Call, holderWaitOf } from '../operations/call.js';
import { type Address, dialable, formatAddress, parseAddress } from '../peer/addresses.js';
import { newNodePeer, type Peer, UNLIMITED } from '../peer/contracts/contracts.js';
import { findersLeft } from '../peer/left-out.js';
import { folderIdAt } from '../peer/store/folder-holder.js';
import { findRoot, type RootSearchResult } from './find-root.js';
import { inspectFolder, type Mending } from './inspect-folder.js';
import { mendFiles, needsHolders } from './mend-node.js';
import { finderAdvice } from './reach-advice.js';
import type { RebuildOptions } from './recover-options.js';
import { configFor, mendedConfig } from './recovered-config.js';
import { refreshKit } from './refresh-kit.js';
import { unheardInKit } from './silence.js';

/** The node in the state folder that is to be mended, if there is one. Going back to a date always adopts a root. */
export async function findMending({ paths, env, kit, at }: RebuildOptions): Promise<Mending | undefined> {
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
  // A peer that has called since an earlier search may have told of an address that the kit does not have.
  const withLaterAddresses = (peer: Peer): Peer => {
    const later = earlier.find(({ id }) => id === peer.id);
    if (peer.kind !== 'node' || later?.kind !== 'node') return peer;
    // The list is cut short, and neither may push the other's best out.
    const addresses = dialable([...later.addresses.slice(0, 2), ...peer.addresses, ...later.addresses]);
    return peer.addresses.length > 0 ? { ...peer, addresses } : { ...later, addresses };
  };
  return [...known.map(withLaterAddresses), ...earlier].filter(
    (peer, at, all) => all.findIndex(({ id }) => id === peer.id) === at,
  );
}

/** Passive peers call the old address, so recovery listens there if this machine has it. */
function placesToListen({ kit, filesOnly }: RebuildOptions, given: string | undefined): (Address | undefined)[] {
  if (given !== undefined) return [SETTINGS.listen.parse(given)];
  const old = kit.listen === undefined ? undefined : SETTINGS.listen.parse(kit.listen);
  const needsCalls = !filesOnly || kit.peers.some(({ addresses }) => addresses.length === 0);
  return old && needsCalls ? [old, undefined] : [undefined];
}

/**
 * The kit that the user has just used counts as saved, for those of its holders that the node still has. Its ways are
 * the addresses that are written in it, and not those at which the holders were found.
 */
function waysOfKit(kit: Kit, peers: Peer[]): string[] | undefined {
  const nodes = kit.peers.filter(({ id }) => peers.some((peer) => peer.id === id)).map((peer) => newNodePeer(peer));
  const folders = peers.filter((peer) => peer.kind === 'folder' && kit.folders.includes(peer.path));
  const ways = waysTo([...nodes, ...folders], { finders: kit.finders, isDialled: kit.listen !== 'none' });
  if (ways.length === 0) return undefined;
  return kit.listen === undefined ? ways : [...ways, listenMark(SETTINGS.listen.parse(kit.listen))];
}

/** Mends a node from the kit and its own last root, without asking any holder. */
export async function mendAlone(options: RebuildOptions, call: Call): Promise<void> {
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
  const usable = { ...first, finders: findersLeft(first.finders, given.leftOut) };
  const { kit, current, deadFinders } = await refreshKit(usable, given.finders ?? [], given.env.clock, call);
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
      const succession = { seen: [root, ...newestRoots], damagedSeqs: found.damagedSeqs, random: env.random };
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
