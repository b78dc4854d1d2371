import { readAddress } from '../addresses.js';
import { isNearby } from '../nearby.js';
import { checkName, type Peer } from './contracts.js';

/** The site of this machine. */
export const HERE = 'here';

/** A site's name as it is stored and compared: case and the spaces around it make no difference. */
export const parseSite = (text: string): string => checkName(text).toLowerCase();

/** What one fire would take together with this holder. Unless told, a folder is here, and a node has its own site. */
export function siteOf({ site, kind, name }: Peer): string {
  return site ?? (kind === 'folder' ? HERE : name.toLowerCase());
}

/** For a node whose site the user has not given: those of its hosts that seem to be on this machine's network. */
export function hostsThatSeemHere(peer: Peer): string[] {
  if (peer.kind === 'folder' || peer.site !== undefined) return [];
  const hosts = [...peer.addresses, ...peer.announced].flatMap((address) => readAddress(address)?.host ?? []);
  return hosts.filter((host) => isNearby(host));
}
