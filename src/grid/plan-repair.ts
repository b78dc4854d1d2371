import { DAY, SECOND } from '../base/clock.js';
import type { HolderId, PackId } from '../base/ids.js';
import type { PackKind } from '../base/pack-store.js';
import type { Code } from '../erasure/shard.js';
import { codeThatFits } from './choose-code.js';
import type { Inventory } from './inventory.js';
import type { Member } from './roster.js';
import { independentCopies, type Placement } from './shard-map.js';

/** A restart or a short drop of the line is not an absence. */
const BLINK_MS = 10 * SECOND;

export type Repair = { pack: PackId; margin: number; hasty: boolean } & (
  { action: 'refill'; placement: Placement; indexes: number[] } | { action: 'recode'; code: Code; growing: boolean }
);

/** The layout of a pack that is worth keeping: a complete one, then the one that can lose most, then the leanest. */
export function bestLayout(inventory: Inventory, pack: PackId): Placement | undefined {
  const { stays } = inventory.roster;
  const rank = (each: Placement): number =>
    1000 * Number(inventory.isComplete(each, stays)) + 50 * inventory.marginOfLayout(each, stays) + each.k + each.m;
  return inventory.map.ofPack(pack).sort((a, b) => rank(b) - rank(a))[0];
}

/**
 * What one pack needs, if anything.
 * @param now The user asked: do not wait for holders that are offline.
 */
export function planRepair(inventory: Inventory, pack: PackId, kind: PackKind, now: boolean): Repair | undefined {
  const { roster, outbox } = inventory;
  const settings = inventory.settings();
  const layouts = inventory.map.ofPack(pack);
  const placement = bestLayout(inventory, pack);
  if (!placement || layouts.some((each) => inventory.placing.has(each) || inventory.inFlight.has(each.id)))
    return undefined;
  if (!inventory.isUsable(pack)) return undefined;
  const { k, m } = placement;
  const margin = inventory.marginOfLayout(placement, roster.stays);
  const { staying } = roster;
  const online = staying.filter(({ presence }) => presence === 'online');
  const codeOver = (members: Member[], replacement: boolean): Code | undefined =>
    codeThatFits(
      members.map((member) => inventory.roomOf(member, replacement)),
      placement.packBytes,
      kind,
      settings,
    );
  const missing = (counts: (holder: HolderId) => boolean): number[] => {
    const there = [
      ...independentCopies(placement, counts).map(({ index }) => index),
      ...outbox.indexesOf(placement.id),
    ];
    return [...Array(k + m).keys()].filter((index) => !there.includes(index));
  };
  const takers = inventory.takersOf(placement);
  const queued = outbox.indexesOf(placement.id).length;

  // A layout that waits in the outbox for its holders is on its way already.
  const isComing = (each: Placement): boolean =>
    outbox.indexesOf(each.id).length > 0 &&
    inventory.marginOfLayout(each, roster.stays) + inventory.takersOf(each).length >= each.m;
  if (layouts.some((each) => each !== placement && isComing(each))) return undefined;

  const lacking = missing(roster.stays);
  if (lacking.length + queued > takers.length && !inventory.isComplete(placement, roster.stays)) {
    const code = codeOver(staying, true);
    const reachable = margin + Math.min(takers.length, lacking.length + queued);
    if (code && code.m >= reachable && (code.k !== k || code.m !== m))
      return { pack, margin, hasty: false, action: 'recode', code, growing: false };
  }
  if (lacking.length > 0 && takers.length > queued) {
    return {
      pack,
      margin,
      hasty: false,
      action: 'refill',
      placement,
      indexes: lacking.slice(0, takers.length - queued),
    };
  }

  const presentWithin =
    (ms: number) =>
    (id: HolderId): boolean => {
      const member = roster.get(id);
      if (!member || !roster.stays(id)) return false;
      return (
        member.presence === 'online' ||
        (!now && roster.absentMs(member) < ms + (member.passive ? settings.pollIntervalMs : 0))
      );
    };
  const isPresent = presentWithin(BLINK_MS);
  const present = Math.max(...layouts.map((each) => inventory.marginOfLayout(each, isPresent)));
  const absent = missing(isPresent);
  if (absent.length > 0 && present >= 0 && (now || present === 0)) {
    const spares = takers.filter(({ presence }) => presence === 'online').length - queued;
    const repair = { pack, margin: present, hasty: !now };
    if (spares > 0) return { ...repair, action: 'refill', placement, indexes: absent.slice(0, spares) };
    // Recoding sends the whole pack again, so a holder that is known to come and go gets a day to come back.
    const isExpected = (id: HolderId): boolean =>
      (roster.get(id)?.record.partTime ? presentWithin(DAY) : isPresent)(id);
    const code =
      present === 0 && inventory.marginOfLayout(placement, isExpected) <= 0 ? codeOver(online, true) : undefined;
    if (code && code.m > 0) return { ...repair, hasty: true, action: 'recode', code, growing: false };
  }

  const code = lacking.length + queued === 0 ? codeOver(online, false) : undefined;
  const stronger = code && code.m >= m && (code.m > m || code.k > k);
  return stronger ? { pack, margin, hasty: false, action: 'recode', code, growing: true } : undefined;
}
