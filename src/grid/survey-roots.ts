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

/** The roots that one holder has. */
export interface RootSurvey {
  /**
   * Its newest valid root. With a date, `seq` and `id` are those of its newest root, even if that one is unreadable.
   */
  newest?: Root;
  /** The number of its newest root, if that is damaged. Nothing vouches for the number. */
  damagedSeq?: number;
  /** With a date: the root that it had then. If it had none yet, this is its oldest, and `isAfterDate` is set. */
  atDate?: { root: Root; isAfterDate: boolean };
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
): Promise<RootSurvey> {
  // This has the holder drop what is past its delay, so that it lists no root whose shards are about to go.
  if (ageMs !== undefined) await holder.info(signal);
  const refs = await holder.listRoots(ageMs === undefined ? TRIES : LISTED_ROOTS, signal);
  const firstValid = async (candidates: typeof refs): Promise<Root | undefined> => {
    for (const ref of candidates.slice(0, TRIES)) {
      try {
        return await fetchRoot(holder, ref, identity, signal);
      } catch (error) {
        // A damaged root is skipped. One of a newer format is an error, because skipping it would pass off an older
        // backup as the newest. After the date it is skipped too, or a thief could write one to block the way back.
        const isAfterDate = ageMs !== undefined && ref.ageMs < ageMs;
        if (!(error instanceof FormatError) || (error instanceof NewerFormat && !isAfterDate)) throw error;
      }
    }
    return undefined;
  };
  const newest = await firstValid(refs);
  if (ageMs === undefined) return { newest, damagedSeq: refs[0]?.id === newest?.id ? undefined : refs[0]?.seq };
  const earlier = await firstValid(refs.filter((ref) => ref.ageMs >= ageMs));
  const root = earlier ?? (await firstValid(refs.toReversed()));
  if (!root) return { newest };
  // The holder takes a new root only if its number is above all that it has, readable or not, so report the highest.
  const top = refs.find(({ seq }) => seq <= HIGHEST_SEQ) ?? root;
  return { newest: { ...(newest ?? root), seq: top.seq, id: top.id }, atDate: { root, isAfterDate: !earlier } };
}
