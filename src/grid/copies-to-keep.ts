import { marginByDevice } from './devices.js';
import { type Copy, independentCopies, type Placement } from './placement.js';
import type { Roster } from './roster.js';
import { survivesSitesOf } from './site-spread.js';

/**
 * Of a complete layout that has some shards twice, the copies to keep: `preferred`, unless that would make a site vital, or
 * another choice could lose more devices. Otherwise a shard that was copied out of a crowded site, or off a disk with several
 * folders, could be taken for the spare one.
 */
export function copiesToKeep(roster: Roster, placement: Placement, preferred: Copy[]): Copy[] {
  if (preferred.length === placement.copies.length) return preferred;
  const usefulOf = (copies: Copy[]): Copy[] => independentCopies({ ...placement, copies }, roster.stays);
  const isEnough = (copies: Copy[]): boolean =>
    usefulOf(copies).length === placement.k + placement.m &&
    survivesSitesOf(roster, { ...placement, copies }, placement);
  const marginOf = (copies: Copy[]): number =>
    marginByDevice(
      usefulOf(copies).map(({ holder }) => roster.get(holder)!),
      placement.k,
    );
  const leftAfterDropping = (order: Copy[]): Copy[] =>
    order.reduce((kept, copy) => {
      const without = kept.filter((each) => each !== copy);
      return isEnough(without) ? without : kept;
    }, placement.copies);

  const deviceOf = ({ holder }: Copy): string | undefined => roster.get(holder)?.device;
  const loadOf = (copy: Copy): number => placement.copies.filter((each) => deviceOf(each) === deviceOf(copy)).length;
  const sparesFirst = [...placement.copies.filter((each) => !preferred.includes(each)), ...preferred];
  const choices = [
    preferred,
    leftAfterDropping(sparesFirst),
    leftAfterDropping(sparesFirst.toSorted((a, b) => loadOf(b) - loadOf(a))),
    usefulOf(placement.copies),
    placement.copies,
  ].filter(isEnough);
  const best = Math.max(...choices.map(marginOf));
  return choices.find((copies) => marginOf(copies) === best) ?? placement.copies;
}
