import { z } from 'zod';
import type { Fingerprint } from '../../base/ids.js';
import { decodeRecord, encodeRecord, hexSchema } from '../../base/records.js';
import type { Identity } from '../../crypto/identity.js';
import { mayDial, type Peer } from '../../peer/contracts/contracts.js';
import { FINDER_LIMITS } from '../limits.js';

const ADDRESSES = 2;
const FOLDERS = 8;

const listSchema = z.object({
  listen: z.string(),
  /**
   * `former`: the peer is carried over from an earlier list, and the node that wrote this one has no contract with it.
   */
  peers: z.array(
    z.object({ id: hexSchema<Fingerprint>(40), name: z.string(), addresses: z.array(z.string()), former: z.boolean() }),
  ),
  folders: z.array(z.string()),
});
/** How to reach a node's holders, as in a recovery kit, but kept up to date at the finder. */
export type PeerList = z.infer<typeof listSchema>;

/**
 * The list to publish. Peers and folders of the list before stay in it, behind the current ones. Otherwise an old copy
 * of the node, or a new one that has not recovered yet, would erase the only record of where the backup is.
 */
export function listOf(peers: readonly Peer[], listen: string, before: PeerList | undefined): PeerList {
  const current = peers
    .filter((peer) => peer.kind === 'node')
    .sort((a, b) => Number(a.retiring) - Number(b.retiring))
    .map((peer) => ({
      id: peer.id,
      name: peer.name,
      addresses: mayDial(peer) ? peer.addresses.slice(0, ADDRESSES) : [],
      former: false,
    }));
  const former = (before?.peers ?? []).filter(({ id }) => !current.some((peer) => peer.id === id));
  const folders = [...peers.flatMap((peer) => (peer.kind === 'folder' ? peer.path : [])), ...(before?.folders ?? [])];
  const list = {
    listen,
    peers: [...current, ...former.map((peer) => ({ ...peer, former: true }))].slice(0, FINDER_LIMITS.peersInList),
    folders: [...new Set(folders)].slice(0, FOLDERS),
  };
  while (encodeRecord(list).length > FINDER_LIMITS.listBytes) {
    if (list.folders.length > 1) list.folders.pop();
    else list.peers.pop();
  }
  return list;
}

export async function sealList(list: PeerList, identity: Identity): Promise<string> {
  return Buffer.from(await identity.seal(encodeRecord(list))).toString('base64');
}

export async function openList(sealed: string, identity: Identity): Promise<PeerList> {
  const what = 'The list of peers at the finder';
  return decodeRecord(listSchema, await identity.open(Buffer.from(sealed, 'base64'), what), what);
}
