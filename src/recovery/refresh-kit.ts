import type { Clock } from '../base/clock.js';
import { DibsError } from '../base/errors.js';
import { FinderClient } from '../finder/client/client.js';
import { openList, type PeerList } from '../finder/client/peer-list.js';
import { parseFinderUrl } from '../finder/url.js';
import type { Kit } from '../node/kit.js';
import type { Call } from '../operations/call.js';
import { dialable } from '../peer/addresses.js';
import { Unreachable } from '../peer/holder.js';

/**
 * Brings a kit up to date with the peers and folders that its finders, and the `named` ones, keep for its key. A finder
 * that fails is only reported, since the kit may have another way to a holder.
 * @returns In `current`, the peers that the node had when it last told a finder. In `deadFinders`, those that
 * did not answer.
 */
export async function refreshKit(
  kit: Kit,
  named: string[],
  clock: Clock,
  call: Call,
): Promise<{ kit: Kit; current: Kit['peers']; deadFinders: string[] }> {
  const { identity } = kit.key;
  const finders = [...new Set([...named.map(parseFinderUrl), ...kit.finders])];
  const lists: { seq: number; list: PeerList }[] = [];
  const deadFinders: string[] = [];
  const ask = async (url: string): Promise<void> => {
    try {
      const record = await new FinderClient(url, clock).node(identity.fingerprint, call.signal);
      if (record) lists.push({ seq: record.seq, list: await openList(record.peers, identity) });
      else call.notice(`The key ${identity.fingerprint} is not registered with the finder ${url}.`);
    } catch (error) {
      call.signal.throwIfAborted();
      if (!(error instanceof DibsError)) throw error;
      if (error instanceof Unreachable) deadFinders.push(url);
      call.notice(error.message);
    }
  };
  await Promise.all(finders.map(ask));
  const newestFirst = lists.sort((a, b) => b.seq - a.seq).map(({ list }) => list);
  const peers = new Map<string, Kit['peers'][number]>();
  for (const { id, name, addresses } of [...newestFirst, kit].flatMap((list): Kit['peers'] => list.peers)) {
    const known = peers.get(id);
    peers.set(id, { id, name: known?.name ?? name, addresses: dialable([...(known?.addresses ?? []), ...addresses]) });
  }
  const folders = [...new Set([...newestFirst, kit].flatMap((list) => list.folders))];
  return {
    kit: { ...kit, finders, folders, peers: [...peers.values()], listen: newestFirst[0]?.listen ?? kit.listen },
    current: newestFirst[0]?.peers.filter(({ former }) => !former) ?? [],
    deadFinders,
  };
}
