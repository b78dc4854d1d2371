import { UsageError } from '../../base/errors.js';
import type { HolderId } from '../../base/ids.js';
import { listed } from '../../base/text.js';
import type { Peer } from '../../peer/contracts/contracts.js';
import { HERE, parseSite, siteOf } from '../../peer/contracts/sites.js';
import type { LeftOut } from '../../peer/left-out.js';
import { isNearby } from '../../peer/nearby.js';

/** The loss that a drill acts out. */
export interface Loss extends LeftOut {
  /** The peers and sites that the user named, in lower case. */
  names: string[];
  /** The holders that go with them. */
  holders: Peer[];
}

/**
 * Works out what is gone with these peers and sites. A holder that is not among `peers` is taken for gone as well, as
 * nothing says where it stands.
 * @throws UsageError if a name is unknown.
 */
export function lossOf(typed: readonly string[], peers: readonly Peer[]): Loss {
  const names = [...new Set(typed.map(parseSite))];
  const namesOf = (peer: Peer): string[] => [siteOf(peer), peer.name.toLowerCase()];
  const known = [...new Set([HERE, ...peers.map(siteOf), ...peers.flatMap(namesOf)])];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`There is no peer or site named ${unknown}. The known ones are ${listed(known)}.`);
  const holders = peers.filter((peer) => namesOf(peer).some((name) => names.includes(name)));
  const left = new Set<HolderId>(peers.filter((peer) => !holders.includes(peer)).map(({ id }) => id));
  return {
    names,
    holders,
    hasHolder: (id) => !left.has(id),
    hasHost: (host) => names.includes(HERE) && isNearby(host),
  };
}
