import { FormatError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import type { Identity } from '../crypto/identity.js';
import type { Holder } from '../peer/holder.js';
import { fetchRoot, type Root } from './root.js';

const LISTED_ROOTS = 16_384;
/** No honest holder has a root above this, as its own bound is 2^40 plus the time in milliseconds. */
const HIGHEST_SEQ = 2 ** 43;
/** A holder gets this many tries to show a valid root. */
const TRIES = 16;

export interface Surveyed {
  /** Its newest valid root. With a date, it bears the number of any unreadable root that lies on top of it. */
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
  // This has the holder drop what is past its delay, so that it lists no root whose shards are about to go.
  if (ageMs !== undefined) await holder.info(signal);
  const refs = await holder.listRoots(ageMs === undefined ? TRIES : LISTED_ROOTS, signal);
  const firstValid = async (candidates: typeof refs): Promise<Root | undefined> => {
    for (const ref of candidates.slice(0, TRIES)) {
      try {
        return await fetchRoot(holder, ref, identity, signal);
      } catch (error) {
        // What a thief wrote after the date must not stop the way back, whatever format it claims.
        const isAfterDate = ageMs !== undefined && ref.ageMs < ageMs;
        if (!(error instanceof FormatError) || (error instanceof NewerFormat && !isAfterDate)) throw error;
      }
    }
    return undefined;
  };
  const newest = await firstValid(refs);
  if (ageMs === undefined) return { newest };
  const earlier = await firstValid(refs.filter((ref) => ref.ageMs >= ageMs));
  const root = earlier ?? (await firstValid(refs.toReversed()));
  if (!root) return { newest };
  // The holder takes only a root that outnumbers all that it has, readable or not.
  const top = refs.find(({ seq }) => seq <= HIGHEST_SEQ) ?? root;
  return { newest: { ...(newest ?? root), seq: top.seq, id: top.id }, then: { root, later: !earlier } };
}
