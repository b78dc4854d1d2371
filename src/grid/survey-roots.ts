import { FormatError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import type { Identity } from '../crypto/identity.js';
import type { Holder } from '../peer/holder.js';
import { fetchRoot, type Root } from './root.js';

const LISTED_ROOTS = 4096;
/** A holder gets this many tries to show a valid root. */
const TRIES = 16;

export interface Surveyed {
  /** Its newest valid root. */
  newest?: Root;
  /** With a date: the root that it had then, or else its oldest, which is `later`. */
  then?: { root: Root; later: boolean };
}

/**
 * Asks one holder for its roots. Only those that open with our key count.
 * @param ageMs How long ago the wanted date is. Holders give ages, so their clocks need not be right.
 */
export async function surveyRoots(
  holder: Holder,
  identity: Identity,
  ageMs: number | undefined,
  signal: AbortSignal,
): Promise<Surveyed> {
  const refs = await holder.listRoots(ageMs === undefined ? TRIES : LISTED_ROOTS, signal);
  const firstValid = async (candidates: typeof refs): Promise<Root | undefined> => {
    for (const ref of candidates.slice(0, TRIES)) {
      try {
        return await fetchRoot(holder, ref, identity, signal);
      } catch (error) {
        if (!(error instanceof FormatError) || error instanceof NewerFormat) throw error;
      }
    }
    return undefined;
  };
  const newest = await firstValid(refs);
  if (ageMs === undefined) return { newest };
  const earlier = await firstValid(refs.filter((ref) => ref.ageMs >= ageMs));
  const root = earlier ?? (await firstValid(refs.toReversed()));
  return { newest, then: root && { root, later: !earlier } };
}
