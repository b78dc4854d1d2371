import { listed } from '../../base/text.js';
import type { Peer } from '../../peer/contracts/contracts.js';
import type { Finders } from './finders.js';

/** The finders that do not answer, or whose relay does not, once each has been tried. */
export async function deadFindersOf(finders: Finders, signal: AbortSignal): Promise<string[]> {
  await finders.settle(signal);
  return finders.dead();
}

/** The dead finders that may be why the holders in `needs` do not answer. No finder leads to a folder. */
export async function deadFindersFor(
  needs: readonly string[],
  peers: readonly Peer[],
  finders: Finders,
  signal: AbortSignal,
): Promise<string[]> {
  return peers.some(({ kind, name }) => kind === 'node' && needs.includes(name)) ? deadFindersOf(finders, signal) : [];
}

/** What dead finders mean for `who`, in one sentence. */
export function outOfReach(deadFinders: string[], who: string): string {
  const which =
    deadFinders.length > 1
      ? `The finders ${listed(deadFinders)}, or their relays, do not answer`
      : `The finder ${deadFinders[0]}, or its relay, does not answer`;
  return `${which}, so ${who} may well be online and only out of reach.`;
}

/** For a node that has just said which holders it needs. */
export const restartFinderAdvice = (deadFinders: string[]): string =>
  `${outOfReach(deadFinders, 'a peer')} Start the finder again, or give the peer's address with ` +
  '"dibs peer edit NAME --address HOST:PORT". Then run this again; it carries on where it stopped.';
