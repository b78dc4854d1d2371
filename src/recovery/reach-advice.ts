import { win32 } from 'node:path';
import { listed } from '../base/text.js';
import { outOfReach } from '../finder/client/dead-finders.js';
import type { Peer } from '../peer/contracts/contracts.js';

/** What to do about finders that are dead, in one line. */
export function finderAdvice(deadFinders: string[], who: string): string {
  return (
    `${outOfReach(deadFinders, who)} Start the finder again, or give "dibs recover" ` +
    'another that you and they are registered with (--finder URL), or an address (--peer HOST:PORT).'
  );
}

/** What to do, before a real fire, about finders that a drill has taken for burnt. */
export function burntFinderAdvice(finders: string[], who: string): string {
  const which =
    finders.length > 1 ? `The finders ${listed(finders)}, or their relays,` : `The finder ${finders[0]}, or its relay,`;
  return (
    `${which} would burn too, so ${who} may well be online and only out of reach. ` +
    `If so, register at a finder elsewhere with "dibs finder register URL", have ${who} do the same, and save a new kit.`
  );
}

/**
 * How to get an answer from these holders, in one line. Any peer may depend on a finder, for its relay or its present
 * address: one behind a router has addresses too, and they lead nowhere. So while a finder is dead, no peer is taken to
 * be offline.
 * @param names A name that is not among `peers` is a path, or a peer that only the kit knows.
 * @param burntFinders Those that a drill does without.
 */
export function howToReach(
  names: string[],
  peers: readonly Peer[],
  deadFinders: string[],
  burntFinders: string[] = [],
): string {
  const isFolder = (name: string): boolean =>
    win32.isAbsolute(name) || peers.some((peer) => peer.name === name && peer.kind === 'folder');
  const folders = names.filter(isFolder);
  const nodes = names.filter((name) => !isFolder(name));
  const sentences: string[] = [];
  if (nodes.length > 0 && deadFinders.length > 0) sentences.push(finderAdvice(deadFinders, listed(nodes)));
  else if (nodes.length > 0 && burntFinders.length > 0) sentences.push(burntFinderAdvice(burntFinders, listed(nodes)));
  else if (nodes.length > 0)
    sentences.push(`Bring ${listed(nodes)} online; for a peer that only calls, add --wait TIME.`);
  if (folders.length > 0) sentences.push(`Plug in ${listed(folders)}.`);
  return sentences.join(' ');
}

export const newerDoubt = (silent: string[]): string =>
  `A newer snapshot may exist at ${listed(silent)}: too few holders answered to rule that out.`;
