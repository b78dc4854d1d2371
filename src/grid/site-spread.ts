import { groupBy, sum } from '../base/collections.js';
import type { HolderId } from '../base/ids.js';
import type { Code } from '../erasure/shard.js';
import type { Member, Roster } from './roster.js';
import { independentCopies, type Placement } from './placement.js';

// A layout is spread if it can be rebuilt without any one site. With all its shards stored, that is so when no site has
// more than m of them.

/** Whether these holders have a place for each shard of the code, with at most m at one site. */
export function canSpread(holders: readonly { site: string }[], { k, m }: Code): boolean {
  const bySite = groupBy(holders, ({ site }) => site);
  return sum(bySite.values(), ({ length }) => Math.min(m, length)) >= k + m;
}

/** The sites without which the holders that stay could not rebuild the layout. */
export function vitalSites(roster: Roster, placement: Placement): string[] {
  const copies = independentCopies(placement, roster.stays);
  const margin = copies.length - placement.k;
  if (margin < 0) return [...new Set(roster.staying.map(({ site }) => site))];
  const siteOf = (id: HolderId): string => roster.get(id)!.site;
  const crowded = [...groupBy(copies, ({ holder }) => siteOf(holder))].filter(([, own]) => own.length > margin);
  // A shard at a crowded site may have a second copy elsewhere, which `copies` leaves out.
  const isVital = (site: string): boolean =>
    independentCopies(placement, (id) => roster.stays(id) && siteOf(id) !== site).length < placement.k;
  return crowded.map(([site]) => site).filter(isVital);
}

export const isSpread = (roster: Roster, placement: Placement): boolean => vitalSites(roster, placement).length === 0;

/** Whether `layout` survives the loss of each site that `other` survives. */
export function survivesSitesOf(roster: Roster, layout: Placement, other: Placement): boolean {
  const vital = vitalSites(roster, layout);
  if (vital.length === 0) return true;
  const vitalToOther = vitalSites(roster, other);
  return vital.every((site) => vitalToOther.includes(site));
}

/**
 * How many more shards of a code each site may take. Undefined if these holders cannot spread it whatever is done. Then
 * no site is refused, since a shard at a crowded site is still better than a shard nowhere.
 * @param keepers The holders that have a shard, or are being sent one.
 * @param takers The holders that could take one.
 */
export function openPlaces(keepers: Member[], takers: Member[], code: Code): Map<string, number> | undefined {
  if (!canSpread([...keepers, ...takers], code)) return undefined;
  const keptAt = (site: string): number => keepers.filter((keeper) => keeper.site === site).length;
  return new Map(takers.map(({ site }) => [site, Math.max(0, code.m - keptAt(site))]));
}

/** The shards that must get a copy at another site before the layout is spread. */
export function crowdedIndexes(roster: Roster, placement: Placement): number[] {
  const live = placement.copies.filter(({ state, holder }) => state === 'live' && roster.stays(holder));
  return vitalSites(roster, placement).flatMap((site) => {
    const elsewhere = independentCopies(placement, (id) => roster.stays(id) && roster.get(id)!.site !== site);
    const onlyAtSite = live.filter(({ index }) => !elsewhere.some((copy) => copy.index === index));
    return [...new Set(onlyAtSite.map(({ index }) => index))].slice(0, placement.k - elsewhere.length);
  });
}
