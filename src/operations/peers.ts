import { basename } from 'node:path';
import { z } from 'zod';
import { DibsError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isWithin, rawOf } from '../base/raw-path.js';
import { formatSize } from '../base/units.js';
import { fingerprintOf, parseKey } from '../crypto/key-file.js';
import type { NodeWith } from '../node/parts.js';
import { dialable, parseAddress } from '../peer/addresses.js';
import {
  addPeer,
  checkName,
  checkNameIsFree,
  findPeer,
  newNodePeer,
  type Peer,
  plainText,
  UNLIMITED,
} from '../peer/contracts/contracts.js';
import { modeSchema } from '../peer/contracts/offers.js';
import { parseSite } from '../peer/contracts/sites.js';
import { filesOf } from '../platform/file-calls.js';
import { folderIdAt, prepareFolder } from '../peer/store/folder-holder.js';
import { type Leaving, leavingOf } from '../status/leaving.js';
import { type LeavingWithKit, leavingWithKit } from '../status/leaving-with-kit.js';
import { allPeerStatus, type PeerStatus, peerStatus, type PeerStatusNode } from '../status/peer-status.js';
import { type Call, holderWaitOf } from './call.js';
import { type Given, operation } from './operation.js';
import { absolutePath, byteCount, milliseconds } from './params.js';
import { countDelivered, type Delivered } from './work/count-delivered.js';
import { refreshUnlessDaemon } from './work/refresh-status.js';
import { endContract, repairNode } from './work/repair-node.js';
import { settle } from './work/settle.js';

const PEER_FIELDS = {
  name: z.string().optional(),
  comment: z.string().optional(),
  site: z.string().optional(),
  addresses: z.array(z.string()).optional(),
  folder: absolutePath.optional(),
  giveBytes: byteCount.optional(),
  getBytes: byteCount.optional(),
  /** What a node is expected to give, until it says so itself. */
  expectedBytes: byteCount.optional(),
  /** Where the person behind it reads mail. */
  email: z.string().optional(),
  deleteDelayMs: milliseconds.optional(),
  mode: modeSchema.optional(),
  ourMode: modeSchema.optional(),
};
export type PeerFields = Given<typeof PEER_FIELDS>;

function applyFields(peer: Peer, fields: PeerFields): void {
  const { name, comment, site, email, addresses, folder, giveBytes, deleteDelayMs, mode, ourMode } = fields;
  const getBytes = fields.getBytes ?? fields.expectedBytes;
  if (email !== undefined) peer.email = plainText(email, LIMITS.commentLength);
  if (name !== undefined) peer.name = checkName(name);
  if (comment !== undefined) peer.comment = plainText(comment, LIMITS.commentLength);
  if (site !== undefined) peer.site = parseSite(site);
  peer.deleteDelayMs = deleteDelayMs ?? peer.deleteDelayMs;
  peer.getBytes = getBytes ?? peer.getBytes;
  if (peer.kind === 'folder') {
    if (addresses?.length || giveBytes !== undefined || mode || ourMode)
      throw new UsageError('A folder has no address or mode, and is given no space.');
    peer.path = folder ?? peer.path;
    return;
  }
  if (folder !== undefined) throw new UsageError(`${peer.name} is a node, not a folder.`);
  addresses?.forEach(parseAddress);
  const useless = addresses?.find((address) => dialable([address]).length === 0);
  if (useless) throw new UsageError(`Nobody can dial ${useless}. Give the address at which the peer is reached.`);
  if (addresses?.length) peer.addresses = dialable(addresses);
  peer.giveBytes = giveBytes ?? peer.giveBytes;
  peer.mode = mode ?? peer.mode;
  peer.ourMode = ourMode ?? peer.ourMode;
}

/** Lets the change reach the holders, and reports the peer as it then is. */
async function afterChange(
  { node, daemon }: { node: PeerStatusNode & NodeWith<'contracts' | 'goOnline'>; daemon?: object },
  id: string,
  call: Call,
): Promise<PeerStatus> {
  await node.goOnline();
  await node.grid.refresh(call.signal);
  await settle({ node, daemon }, call);
  return peerStatus(node, findPeer(node.contracts.value, id));
}

/** Every peer, with its state and the space used on both sides. */
export const peerList = operation({
  callers: ['command'],
  params: {},
  async run(context, _, call): Promise<PeerStatus[]> {
    await refreshUnlessDaemon(context, call);
    return allPeerStatus(context.node);
  },
});

async function newFolderPeer(
  node: NodeWith<'env' | 'identity' | 'paths' | 'settings'>,
  path: string,
  name: string,
): Promise<Peer> {
  const { paths, identity, env } = node;
  const resolve = (each: string): Promise<string> =>
    filesOf(env.workers)
      .resolve(rawOf(each))
      .catch(() => rawOf(each));
  if (isWithin(await resolve(path), await resolve(paths.top)))
    throw new UsageError(`${path} is inside ${paths.top}, and would be lost with it. Choose another disk.`);
  const id = await prepareFolder(path, identity.fingerprint, env);
  return {
    kind: 'folder',
    id,
    name,
    comment: '',
    path,
    getBytes: UNLIMITED,
    deleteDelayMs: node.settings.delete_delay,
    retiring: false,
  };
}

async function newKeyPeer(node: NodeWith<'identity' | 'settings'>, keyFile: string, fields: PeerFields): Promise<Peer> {
  const key = await parseKey(Buffer.from(keyFile, 'base64'), 'The key file');
  const id = fingerprintOf(key);
  if (id === node.identity.fingerprint)
    throw new UsageError("That is this node's own key. Give your friend's public key.");
  if (fields.giveBytes === undefined) throw new UsageError('Say how much space you give, with --give SIZE.');
  // openpgp.js finds no name in a user id that has no e-mail address.
  const userId = key.users[0]?.userID;
  const name = userId?.userID.split(/[(<]/)[0]!.trim() || (userId?.email ?? '');
  return newNodePeer({
    id,
    name,
    publicKey: Buffer.from(key.toPublic().write()).toString('base64'),
    deleteDelayMs: node.settings.delete_delay,
  });
}

/** Adds a folder as a holder, or makes our side of a contract with a friend's key. */
export const peerAdd = operation({
  callers: ['command', 'dashboard'],
  params: {
    ...PEER_FIELDS,
    /** The bytes of a key file, in base64. */
    key: z.string().optional(),
  },
  async run({ node, daemon }, params, call): Promise<PeerStatus> {
    const { key, folder, name } = params;
    if ((key === undefined) === (folder === undefined))
      throw new UsageError('Give either --folder DIR, or --key FILE with --address HOST:PORT.');
    if (name !== undefined) checkNameIsFree(node.contracts.value, checkName(name));
    const peer = await (folder === undefined
      ? newKeyPeer(node, key!, params)
      : newFolderPeer(node, folder, basename(folder) || folder.replace(/:\\$/, '')));
    applyFields(peer, params);
    await node.contracts.update((draft) => addPeer(draft, peer));
    const fileSystemOf = async (path: string): Promise<string> => (await node.env.disk.placeOf(path)).fileSystem;
    if (folder !== undefined && (await fileSystemOf(folder)) === (await fileSystemOf(node.paths.top))) {
      call.notice(
        `Warning: ${folder} is on the same disk as ${node.paths.top}, and would be lost with it. Is it mounted?`,
      );
    }
    return afterChange({ node, daemon }, peer.id, call);
  },
});

/** Changes our side of a contract. A peer that was retiring stays. */
export const peerEdit = operation({
  callers: ['command', 'dashboard'],
  params: { ...PEER_FIELDS, peer: z.string() },
  async run({ node, daemon }, params, call): Promise<PeerStatus> {
    const peer = findPeer(node.contracts.value, params.peer);
    const { heldBytes, storedBytes } = await peerStatus(node, peer);
    const { giveBytes, getBytes, folder } = params;
    if (peer.kind === 'node' && getBytes !== undefined) {
      throw new UsageError(
        `Each side sets what it gives. Ask ${peer.name} to run: dibs peer edit NAME --give ${formatSize(getBytes).replace(' ', '')}`,
      );
    }
    const givesTooLittle = (giveBytes ?? Infinity) < heldBytes;
    if (givesTooLittle || (getBytes ?? params.expectedBytes ?? Infinity) < storedBytes) {
      throw new DibsError(
        `A quota cannot go below what is in use, which is ${formatSize(givesTooLittle ? heldBytes : storedBytes)}.`,
      );
    }
    if (
      peer.kind === 'folder' &&
      folder !== undefined &&
      (await folderIdAt(folder, node.identity.fingerprint, node.env)) !== peer.id
    ) {
      throw new DibsError(`${folder} is not the holder ${peer.name}. Is the right disk plugged in?`);
    }
    await node.contracts.update((draft) => {
      const edited = findPeer(draft, peer.id);
      if (params.name !== undefined) checkNameIsFree(draft, params.name, edited);
      applyFields(edited, params);
      edited.retiring = false;
    });
    if (peer.kind === 'node') node.network.reconnect(peer.id);
    return afterChange({ node, daemon }, peer.id, call);
  },
});

export interface Stakes extends PeerStatus, Leaving {
  withKit: LeavingWithKit;
  heldShards: number;
  packsLost: number;
}

/** What ending a contract would cost each side. */
export const peerStakes = operation({
  callers: ['command', 'dashboard'],
  params: { peer: z.string() },
  async run({ node }, params): Promise<Stakes> {
    const peer = findPeer(node.contracts.value, params.peer);
    const leaving = await leavingOf(node, peer);
    return {
      ...(await peerStatus(node, peer)),
      ...leaving,
      withKit: leavingWithKit(node, peer, leaving),
      heldShards: peer.kind === 'node' ? await node.held.storeOf(peer.id).countShards() : 0,
      packsLost: node.grid.view.packsLostWithout(peer.id),
    };
  },
});

/** Ends a contract at once, and deletes what we hold for the peer. */
export const peerRemove = operation({
  callers: ['command', 'dashboard'],
  params: { peer: z.string() },
  async run({ node, daemon }, params, call): Promise<{ name: string; removed: true }> {
    const { id, name } = findPeer(node.contracts.value, params.peer);
    await endContract(node, id);
    await node.goOnline();
    await node.grid.refresh(call.signal);
    await settle({ node, daemon }, call);
    return { name, removed: true };
  },
});

/** Moves our shards away from a peer, then ends the contract. If `removed` is false, the daemon goes on with it. */
export const peerRetire = operation({
  callers: ['command', 'dashboard'],
  params: { peer: z.string() },
  async run({ node }, params, call): Promise<{ name: string; removed: boolean } & Delivered> {
    const { id, name } = findPeer(node.contracts.value, params.peer);
    await node.prepareToWrite(holderWaitOf(call));

    if (
      node.grid.head.catalog.length > 0 &&
      !node.grid.view.holders.some((holder) => holder.id !== id && holder.stays)
    ) {
      throw new DibsError(
        `${name} is the only holder, so there is nowhere to move the shards. Add another peer first.`,
      );
    }
    const delivered = await countDelivered(node, id);
    await node.contracts.update((draft) => void (findPeer(draft, id).retiring = true));
    const onProgress = (done: number, total: number): void =>
      call.progress({ label: 'Moving', done, total, unit: 'packs' });
    await repairNode(node, { signal: call.signal, onDemand: false, onProgress });
    await node.grid.flush(call.signal);
    return { name, removed: !node.contracts.value.peers.some((peer) => peer.id === id), ...(await delivered()) };
  },
  ending: ({ removed }) => (removed ? 'done' : 'partial'),
});
