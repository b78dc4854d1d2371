import { DAY, SECOND } from '../base/clock.js';
import type { HolderId, PackId } from '../base/ids.js';
import type { PackKind } from '../base/pack-store.js';
import type { Code } from '../erasure/shard.js';
import { codeThatFits, marginOfCode, type Space, withRoomFor } from './choose-code.js';
import { copiesToKeep } from './copies-to-keep.js';
import type { Inventory } from './inventory.js';
import type { Member } from './roster.js';
import type { GridSettings } from './settings.js';
import { independentCopies, type Placement } from './placement.js';
import { canSpread, crowdedIndexes, isSpread } from './site-spread.js';

/** A holder that is gone for less than this has only restarted or lost its line for a moment, and counts as present. */
const SHORT_OUTAGE_MS = 10 * SECOND;

/** Makes some shards of an existing layout again. */
interface Refill {
  action: 'refill';
  placement: Placement;
  indexes: number[];
}

/** Sends the whole pack again, in a new layout. */
interface Recode {
  action: 'recode';
  code: Code;
  /** Nothing is missing: there are holders enough for a better code, or for one that survives the loss of a site. */
  isUpgrade: boolean;
}

export type Repair = (Refill | Recode) & {
  pack: PackId;
  /** How many holders the pack can lose before the repair. The lowest goes first. */
  margin: number;
  /** It is made for holders that have not been absent for `repair.after` yet, so its surplus is kept for a while. */
  isEarly: boolean;
};

/** What every step of `planRepair` knows of the pack. */
interface PackState {
  inventory: Inventory;
  settings: GridSettings;
  pack: PackId;
  kind: PackKind;
  /** The user asked for the repair, so no offline holder is waited for. */
  onDemand: boolean;
  layouts: Placement[];
  /** The best of `layouts`. The fields below describe this one. */
  placement: Placement;
  /** Counting only the holders that stay. */
  margin: number;
  /** The indexes that are neither at a holder that stays nor in the outbox. */
  missing: number[];
  /** How many shards wait in the outbox. Each will use up one of `takers`. */
  queued: number;
  /** The holders, online or not, that could take a shard. */
  takers: Member[];
}

const isSameCode = (a: Code, b: Code): boolean => a.k === b.k && a.m === b.m;
const isOnline = ({ presence }: Member): boolean => presence === 'online';

/**
 * The layout of a pack that is worth keeping: a complete one, then one that is spread over the sites, then the one that
 * can lose most holders, and most devices, then the one with most shards, which takes the least space for that margin.
 */
export function bestLayout(inventory: Inventory, pack: PackId): Placement | undefined {
  const { roster } = inventory;
  const rank = (each: Placement): number =>
    40_000 * Number(inventory.isComplete(each, roster.stays)) +
    20_000 * Number(isSpread(roster, each)) +
    1000 * inventory.marginOfLayout(each, roster.stays) +
    50 * inventory.canLoseOf(each, roster.stays) +
    each.k +
    each.m;
  return inventory.map.ofPack(pack).sort((a, b) => rank(b) - rank(a))[0];
}

/**
 * What one pack needs, if anything. The kinds of repair are tried in order, and the first that applies is the plan.
 * @param onDemand The user asked: do not wait for holders that are offline.
 */
export function planRepair(inventory: Inventory, pack: PackId, kind: PackKind, onDemand: boolean): Repair | undefined {
  const { roster, outbox } = inventory;
  const layouts = inventory.map.ofPack(pack);
  const placement = bestLayout(inventory, pack);
  if (!placement) return undefined;
  // Shards that are being sent would look missing, and be made a second time.
  if (layouts.some((each) => inventory.placing.has(each) || inventory.inFlight.has(each.id))) return undefined;
  // With fewer than k shards there is nothing to rebuild from.
  if (!inventory.isUsable(pack)) return undefined;
  // Another layout, such as that of an earlier recode, only waits for its holders, so a repair would be wasted.
  if (layouts.some((each) => each !== placement && canCompleteFromOutbox(inventory, each))) return undefined;

  const state: PackState = {
    inventory,
    settings: inventory.settings(),
    pack,
    kind,
    onDemand,
    layouts,
    placement,
    margin: inventory.marginOfLayout(placement, roster.stays),
    missing: missingIndexes(inventory, placement, roster.stays),
    queued: outbox.indexesOf(placement.id).length,
    takers: inventory.takersOf(placement),
  };
  return (
    recodeForRemainingHolders(state) ??
    refillMissingShards(state) ??
    coverOfflineHolders(state) ??
    spreadOverSites(state) ??
    upgradeCode(state) ??
    outdoStrongerLayout(state)
  );
}

/**
 * The layout has more shards to place than there are holders to take them, so no refill can complete it. The pack is
 * recoded for the holders that stay, with at least the margin that the old code would have after a refill.
 */
function recodeForRemainingHolders(state: PackState): Repair | undefined {
  const { inventory, pack, placement, margin, missing, queued, takers } = state;
  const { roster } = inventory;
  const unplaced = missing.length + queued;
  if (unplaced <= takers.length || inventory.isComplete(placement, roster.stays)) return undefined;
  const marginAfterRefill = margin + Math.min(takers.length, unplaced);
  const code = codeWithParity(state, inventory.spacesOf(roster.staying, true), marginAfterRefill);
  if (!code) return undefined;
  if (isSameCode(code, placement)) return undefined;
  return { pack, margin, isEarly: false, action: 'recode', code, isUpgrade: false };
}

/** Shards are lost, or their holders no longer stay. As many are made again as there are holders to take them. */
function refillMissingShards({ pack, placement, margin, missing, queued, takers }: PackState): Repair | undefined {
  const freeTakers = takers.length - queued;
  if (missing.length === 0 || freeTakers <= 0) return undefined;
  return { pack, margin, isEarly: false, action: 'refill', placement, indexes: missing.slice(0, freeTakers) };
}

/**
 * Some shards are at holders that are offline and still count. Normally repair waits for those until `repair.after` is
 * over. It does not wait if the user asked, or if only k holders are present, since one more absence would then make
 * the pack unreadable. The shards go to spare holders that are online, or else the pack may be recoded.
 */
function coverOfflineHolders(state: PackState): Repair | undefined {
  const { inventory, pack, onDemand, layouts, placement, queued, takers } = state;
  const isPresent = (id: HolderId): boolean => isPresentWithin(state, id, SHORT_OUTAGE_MS);
  const presentMargin = Math.max(...layouts.map((each) => inventory.marginOfLayout(each, isPresent)));
  const unavailable = missingIndexes(inventory, placement, isPresent);
  // Below a margin of zero, too few holders are present to rebuild the pack.
  if (unavailable.length === 0 || presentMargin < 0) return undefined;
  if (presentMargin > 0 && !onDemand) return undefined;

  const spareHolders = takers.filter(isOnline).length - queued;
  if (spareHolders > 0) {
    const indexes = unavailable.slice(0, spareHolders);
    return { pack, margin: presentMargin, isEarly: !onDemand, action: 'refill', placement, indexes };
  }
  return presentMargin === 0 ? recodeForOnlineHolders(state) : undefined;
}

/**
 * Only k holders are present and there is no spare one, so only a code with a smaller k can give the pack a margin.
 * Recoding sends the whole pack again, so a holder that is known to come and go gets a day to come back.
 */
function recodeForOnlineHolders(state: PackState): Repair | undefined {
  const { inventory, pack, placement } = state;
  const { roster } = inventory;
  const isExpected = (id: HolderId): boolean =>
    isPresentWithin(state, id, roster.get(id)?.record.partTime ? DAY : SHORT_OUTAGE_MS);
  if (inventory.marginOfLayout(placement, isExpected) > 0) return undefined;
  const code = codeWithParity(state, inventory.spacesOf(roster.staying.filter(isOnline), true), 0);
  if (!code || code.m <= 0 || isSameCode(code, placement)) return undefined;
  return { pack, margin: 0, isEarly: true, action: 'recode', code, isUpgrade: false };
}

/**
 * The layout lacks nothing, but one site has so many of its shards that a fire there would take the pack, as after the
 * user has said where the holders stand. If holders at other sites can take the excess, only those shards are sent.
 * Otherwise the pack is recoded with a smaller k, and no less parity.
 */
function spreadOverSites(state: PackState): Repair | undefined {
  const { inventory, pack, placement, margin, missing, queued, takers } = state;
  const { roster } = inventory;
  if (missing.length + queued > 0 || !roster.couldCrowdSite(placement.m) || isSpread(roster, placement))
    return undefined;
  if (inventory.canRelieveSite(placement)) {
    const indexes = crowdedIndexes(roster, placement).slice(0, takers.filter(isOnline).length);
    return indexes.length > 0 ? { pack, margin, isEarly: false, action: 'refill', placement, indexes } : undefined;
  }
  const online = inventory.spacesOf(roster.staying.filter(isOnline), false);
  const code = codeWithParity(state, online, placement.m);
  if (!code || !canSpread(withRoomFor(online, code, placement.packBytes), code)) return undefined;
  return { pack, margin, isEarly: false, action: 'recode', code, isUpgrade: true };
}

/**
 * The layout lacks nothing, but the holders that are online allow a better code, as after a peer was added: one with
 * more parity, or with the same parity in less space. This is not urgent, so it may not use the room kept for pruning.
 */
function upgradeCode(state: PackState): Repair | undefined {
  const { inventory, placement, missing, queued } = state;
  const { roster } = inventory;
  if (missing.length + queued > 0) return undefined;
  const online = inventory.spacesOf(roster.staying.filter(isOnline), false);
  const code = codeThatFits(online, placement.packBytes, state.kind, state.settings);
  if (!code || code.m < placement.m || (code.m === placement.m && code.k <= placement.k)) return undefined;
  // While the holders elsewhere are off or full, those that are left may allow a cheaper code that a fire, or the loss
  // of one disk with many folders, would take.
  const losesSpread = !canSpread(withRoomFor(online, code, placement.packBytes), code) && isSpread(roster, placement);
  // Where a shard is stored twice, what counts is the margin that is left once the spare has gone.
  const copies = copiesToKeep(roster, placement, independentCopies(placement, roster.stays));
  const losesMargin = marginOfCode(online, code) < inventory.canLoseOf({ ...placement, copies }, roster.stays);
  return losesSpread || losesMargin ? undefined : upgradeTo(code, state);
}

/**
 * The layout lacks nothing, but another that can never be completed can lose more holders. Neither may go, so the pack
 * would take the room of both for ever. One that is complete, and has the margin of the stronger, replaces them.
 */
function outdoStrongerLayout(state: PackState): Repair | undefined {
  const { inventory, layouts, margin, missing, queued } = state;
  const { roster } = inventory;
  const strongest = Math.max(...layouts.map((each) => inventory.marginOfLayout(each, roster.stays)));
  if (missing.length + queued > 0 || strongest <= margin) return undefined;
  const code = codeWithParity(state, inventory.spacesOf(roster.staying.filter(isOnline), false), strongest);
  return code && upgradeTo(code, state);
}

/**
 * The pack may have all shards of the better code already. That layout is then second only because one site has too much
 * of it, and to code it again would change nothing.
 */
function upgradeTo(code: Code, state: PackState): Repair | undefined {
  const { inventory, pack, layouts, margin } = state;
  const stored = layouts.find((each) => isSameCode(code, each) && inventory.isComplete(each, inventory.roster.stays));
  if (stored) return spreadOverSites({ ...state, placement: stored, takers: inventory.takersOf(stored) });
  return { pack, margin, isEarly: false, action: 'recode', code, isUpgrade: true };
}

/** Whether the layout has shards in the outbox, and enough holders could take one to make it complete. */
function canCompleteFromOutbox(inventory: Inventory, placement: Placement): boolean {
  if (inventory.outbox.indexesOf(placement.id).length === 0) return false;
  const margin = inventory.marginOfLayout(placement, inventory.roster.stays);
  return margin + inventory.takersOf(placement).length >= placement.m;
}

/** The indexes that are neither in the outbox nor at a holder that `counts` accepts. */
function missingIndexes(inventory: Inventory, placement: Placement, counts: (holder: HolderId) => boolean): number[] {
  const existing = [
    ...independentCopies(placement, counts).map(({ index }) => index),
    ...inventory.outbox.indexesOf(placement.id),
  ];
  return [...Array(placement.k + placement.m).keys()].filter((index) => !existing.includes(index));
}

/** The code for the pack that fits these holders. If its parity is below `least`, one with that much, if any fits. */
function codeWithParity({ placement, kind, settings }: PackState, holders: Space[], least: number): Code | undefined {
  const usual = codeThatFits(holders, placement.packBytes, kind, settings);
  if (!usual || usual.m >= least) return usual;
  const stronger = codeThatFits(holders, placement.packBytes, 'data', { ...settings, redundantPieces: least });
  return stronger && stronger.m >= least ? stronger : undefined;
}

/**
 * Whether the holder stays, and is online or has been absent for less than `ms`. A passive holder gets one poll
 * interval more, because it is offline until its next call. In a repair on demand, only being online counts.
 */
function isPresentWithin({ inventory: { roster }, settings, onDemand }: PackState, id: HolderId, ms: number): boolean {
  const member = roster.get(id);
  if (!member || !roster.stays(id)) return false;
  if (isOnline(member)) return true;
  return !onDemand && roster.absentMs(member) < ms + (member.passive ? settings.pollIntervalMs : 0);
}
