import { groupBy, sum } from '../base/collections.js';
import { DibsError } from '../base/errors.js';
import type { PackId } from '../base/ids.js';
import { HoldersAway, HoldersFull, type PackKind, type PutOptions } from '../base/pack-store.js';
import { bodyBytesOf, type Code } from '../erasure/shard.js';
import { discard } from '../platform/memory.js';
import { codeForSites, codeThatFits, marginOfCode, type Space, withRoomFor } from './choose-code.js';
import type { Inventory } from './inventory.js';
import { encode, GRACE_MS, placeShards, type UploadContext } from './place-shards.js';
import type { Member } from './roster.js';
import type { LaneLoad } from './sends.js';
import type { Placement } from './placement.js';
import { canSpread, isSpread } from './site-spread.js';

const ATTEMPTS = 4;

export function checkHasHolders({ roster }: Inventory): void {
  if (roster.staying.length > 0) return;
  const problem = roster.members.length === 0 ? 'There are no peers yet' : 'No peer takes shards any more';
  throw new DibsError(
    `${problem}, so there is nowhere to back up to.\n` +
      'Add a friend with "dibs invite" or "dibs join", or a disk with "dibs peer add --folder DIR --name NAME".',
  );
}

/** The holders that can be expected to take a shard now. For an optional pack, those that are behind are left out. */
function readyHolders({ inventory, couriers }: UploadContext, { optional, lane }: PutOptions): Member[] {
  const ownLane = inventory.lanes.find((each) => each === (lane as unknown));
  const isBehind = ({ isDraining, lagMs }: LaneLoad): boolean => isDraining || lagMs >= GRACE_MS;
  return couriers()
    .filter(({ id, mayTakeShards }) => inventory.roster.stays(id) && mayTakeShards)
    .filter(({ sends }) => !optional || !isBehind(sends.loadOf(ownLane)))
    .map(({ member }) => member);
}

/** If couriers pause because this machine's disk is full, the error says that, and does not blame the holders. */
function tooFewHoldersError({ inventory, couriers }: UploadContext, { optional }: PutOptions): Error {
  const ownFailure = couriers().find((each) => each.ownFailure)?.ownFailure;
  return ownFailure && !optional ? ownFailure : new HoldersAway(inventory.roster.absentNames);
}

/** The code for a new pack, and how safe it must be before `storePack` returns. */
interface Choice {
  code: Code;
  margin: number;
  /** It must survive the loss of any one site. */
  mustSpread: boolean;
}

/** Whether so many shards as these holders can take at once give the pack all that it must reach. */
function areEnough(takers: Space[], { code, margin, mustSpread }: Choice): boolean {
  if (marginOfCode(takers, code) < margin) return false;
  if (!mustSpread) return true;
  const places = [...groupBy(takers, ({ site }) => site).values()].map(({ length }) => Math.min(code.m, length));
  return sum(places, (count) => count) >= code.k + Math.max(margin, ...places);
}

/**
 * How much of the margin asked a replacement must have. The extra parity of listings and the catalog adds nothing to
 * `canLose`, so that of a new data pack is enough. But data may have more, from the holders or sites of an earlier
 * time, and its snapshots keep that if the holders have the room. Without the room it is still never below the margin that
 * every pack has now, since `canLose` would fall.
 */
function marginToKeep(inventory: Inventory, holders: Space[], packBytes: number, asked: number): number {
  const settings = inventory.settings();
  const usual = marginOfCode(holders, codeForSites(holders, settings));
  if (asked <= usual) return asked;
  let least = usual;
  for (const { kind, sample } of inventory.map.groups()) {
    for (const layout of kind === 'data' ? inventory.map.everyLayoutOf(sample) : [])
      if (layout.m > usual)
        least = Math.max(least, Math.min(asked, inventory.canLoseOf(layout, inventory.roster.counts)));
  }
  if (least === usual) return usual;
  const possibleAt = (spaces: Space[]): number => {
    const code = codeThatFits(spaces, packBytes, 'data', { ...settings, redundantPieces: least });
    return code ? Math.min(least, marginOfCode(withRoomFor(spaces, code, packBytes), code)) : 0;
  };
  // Packs may by luck have more margin than any code could be sure of, and that is not asked of a new one.
  const ifAllHadRoom = possibleAt(holders.map((each) => ({ ...each, roomBytes: Infinity })));
  const ofAll = inventory.map
    .neededGroups()
    .reduce((lowest, { sample }) => Math.min(lowest, inventory.canLoseOfPack(sample)), ifAllHadRoom);
  return Math.max(usual, ofAll, possibleAt(holders));
}

/**
 * Where full holders keep a catalog pack from having its margin, that of the weakest data is enough, since `canLose` is no
 * higher. Otherwise a few small holders would stop every prune, however much room a large one has. That does not hold while
 * shards are missing: the trouble is to pass, and older snapshots must be as safe afterwards as they were.
 */
function withinRoom(inventory: Inventory, holders: Space[], packBytes: number, margin: number): number {
  if (margin <= 0) return margin;
  const code = codeThatFits(holders, packBytes, 'catalog', inventory.settings());
  const possible = code ? marginOfCode(withRoomFor(holders, code, packBytes), code) : margin;
  if (possible >= margin) return margin;
  const isAsWeak = (pack: PackId): boolean => {
    const layouts = inventory.map.ofPack(pack);
    return inventory.needs.kindOf(pack) === 'data' && layouts.length > 0 && layouts.every(({ m }) => m <= possible);
  };
  const isComplete = (pack: PackId): boolean =>
    inventory.map.ofPack(pack).some((layout) => inventory.isComplete(layout, inventory.roster.isTrusted));
  const samples = inventory.map.neededGroups().map(({ sample }) => sample);
  return samples.some(isAsWeak) && samples.every(isComplete) ? possible : margin;
}

/**
 * The usual code spreads the pack over all holders that stay. If too few of those are ready to give it the margin, it is
 * coded for the ready ones. A pack that needs a margin replaces others, which may be all that would outlast a fire, so it
 * must be spread over the sites too, if the holders have the room.
 */
function chooseCode(upload: UploadContext, packBytes: number, kind: PackKind, options: PutOptions): Choice {
  const { inventory } = upload;
  const settings = inventory.settings();
  const spacesOf = (members: Member[]): Space[] => inventory.spacesOf(members, options.replacement ?? false);
  const holders = spacesOf(inventory.roster.staying);
  const wanted = marginToKeep(inventory, holders, packBytes, options.leastMargin ?? 0);
  const margin = kind === 'catalog' && !options.optional ? withinRoom(inventory, holders, packBytes, wanted) : wanted;
  const withMargin = { ...settings, redundantPieces: Math.max(settings.redundantPieces, margin) };
  const keepsMargin = (each: Code): boolean => marginOfCode(withRoomFor(holders, each, packBytes), each) >= margin;
  const usual = codeThatFits(holders, packBytes, kind, settings);
  const code = usual && !keepsMargin(usual) ? (codeThatFits(holders, packBytes, kind, withMargin) ?? usual) : usual;
  if (!code) throw new HoldersFull('Every holder is full.');
  const asItComes = { code, margin: 0, mustSpread: false };
  if (margin <= 0 || (options.force && !keepsMargin(code))) return asItComes;
  if (!keepsMargin(code))
    throw new HoldersFull(
      'Too few holders have room to keep the backup as safe as it is. See which are full: dibs status\n' +
        'To remove or prune all the same, and be able to lose fewer holders until there is room, add --force.',
    );

  const mustSpread = canSpread(withRoomFor(holders, code, packBytes), code);
  const ready = spacesOf(readyHolders(upload, options));
  const narrower = codeThatFits(ready, packBytes, kind, withMargin);
  for (const each of narrower ? [code, narrower] : [code]) {
    const choice = { code: each, margin, mustSpread };
    if (areEnough(withRoomFor(ready, each, packBytes), choice)) return choice;
  }
  if (options.force) return asItComes;
  throw tooFewHoldersError(upload, options);
}

/** Waits for the shards that ready holders are still taking. Returns whether the layout is then as safe as it must be. */
async function waitForMargin(
  upload: UploadContext,
  placement: Placement,
  { margin, mustSpread }: Choice,
  options: PutOptions,
): Promise<boolean> {
  const { inventory } = upload;
  const hasMargin = (): boolean =>
    inventory.canLoseOf(placement, inventory.roster.counts) >= margin &&
    (!mustSpread || isSpread(inventory.roster, placement));
  const isProgressing = (): boolean =>
    inventory.inFlight.has(placement.id) ||
    (inventory.outbox.indexesOf(placement.id).length > 0 &&
      readyHolders(upload, options).some((member) => inventory.canTake(member, placement)));
  if (!options.optional)
    await inventory.changes.until(() => hasMargin() || !isProgressing(), { signal: options.signal });
  upload.checkMayWrite();
  return hasMargin();
}

/**
 * Codes a pack for the holders that have room, and places all its shards. If holders turn out to be full, it gives up
 * that layout and codes the pack again. The caller must not use `sealed` afterwards.
 */
export async function storePack(
  upload: UploadContext,
  pack: PackId,
  kind: PackKind,
  sealed: Uint8Array,
  options: PutOptions,
): Promise<void> {
  const { inventory } = upload;
  options.lane?.include(pack);
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    upload.checkMayWrite();
    checkHasHolders(inventory);
    const choice = chooseCode(upload, sealed.length, kind, options);
    const { placement, coded } = await encode(inventory, pack, sealed, choice.code, options.replacement ?? false);
    if (attempt === 1) options.onCoded?.();
    const isPlaced = await placeShards(upload, { placement, coded }, [...coded.headers.keys()], options);
    if (isPlaced) {
      for (const header of coded.headers) options.onShard?.(header.length + bodyBytesOf(placement));
      // Free the shards' memory at once, unless a send is still reading it.
      if (!inventory.inFlight.has(placement.id)) discard(coded.bodies);
      if (choice.margin <= 0) return;
      const hasMargin = await waitForMargin(upload, placement, choice, options);
      if (hasMargin || options.force) return;
      await inventory.markForDeletion([placement], 0);
      throw tooFewHoldersError(upload, options);
    }
    await inventory.markForDeletion([placement], 0);
    // `encode` took `sealed`, but the first k shard bodies are the pack itself, so the next attempt starts from those.
    sealed = coded.bodies.subarray(0, placement.packBytes);
  }
  throw new HoldersFull('Every holder is full.');
}
