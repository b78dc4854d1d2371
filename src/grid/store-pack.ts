import { DibsError } from '../base/errors.js';
import type { PackId } from '../base/ids.js';
import { HoldersAway, HoldersFull, type PackKind, type PutOptions } from '../base/pack-store.js';
import { bodyBytesOf, type Code, shardBytesOf } from '../erasure/shard.js';
import { discard } from '../platform/memory.js';
import { codeFor, codeThatFits } from './choose-code.js';
import type { Inventory } from './inventory.js';
import { encode, GRACE_MS, placeShards, type UploadContext } from './place-shards.js';
import type { Member } from './roster.js';
import type { Placement } from './shard-map.js';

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
function readyHolders({ inventory, couriers }: UploadContext, { optional }: PutOptions): Member[] {
  return couriers()
    .filter(({ id, takesShards, isChecking }) => inventory.roster.stays(id) && (takesShards || isChecking))
    .filter(({ isDraining, lagMs }) => !optional || (!isDraining && lagMs < GRACE_MS))
    .map(({ member }) => member);
}

/** If couriers pause because this machine's disk is full, the error says that, and does not blame the holders. */
function tooFewHoldersError({ inventory, couriers }: UploadContext, { optional }: PutOptions): Error {
  const ownFailure = couriers().find((each) => each.ownFailure)?.ownFailure;
  return ownFailure && !optional ? ownFailure : new HoldersAway(inventory.roster.absentNames);
}

/**
 * The code for a new pack, and the margin that it must reach before `storePack` returns. The usual code spreads the
 * pack over all holders that stay. If too few of those are ready to give it the margin, it is coded for the ready ones.
 */
function chooseCode(
  upload: UploadContext,
  packBytes: number,
  kind: PackKind,
  options: PutOptions,
): { code: Code; margin: number } {
  const { inventory } = upload;
  const settings = inventory.settings();
  const roomsOf = (members: Member[]): number[] =>
    members.map((member) => inventory.roomOf(member, options.replacement ?? false));
  const holders = inventory.roster.staying;
  const code = codeThatFits(roomsOf(holders), packBytes, kind, settings);
  // The margin asked is at most that of a new data pack. The extra parity of listings and the catalog adds nothing to
  // canLose, so it is not worth failing for.
  const margin = Math.min(options.leastMargin ?? 0, codeFor(holders.length, 'data', settings).m);
  if (!code) throw new HoldersFull('Every holder is full.');
  if (code.m < margin)
    throw new HoldersFull(
      'Too few holders have room to keep the backup as safe as it is. See which are full: dibs status',
    );
  if (margin <= 0) return { code, margin };

  const redundantPieces = Math.max(settings.redundantPieces, margin);
  const rooms = roomsOf(readyHolders(upload, options));
  const takers = rooms.filter((room) => room >= shardBytesOf({ ...code, packBytes })).length;
  if (takers >= code.k + margin) return { code, margin };
  const narrower = codeThatFits(rooms, packBytes, kind, { ...settings, redundantPieces });
  if (narrower && narrower.m >= margin) return { code: narrower, margin };
  if (options.force) return { code, margin: 0 };
  throw tooFewHoldersError(upload, options);
}

/** Waits for the shards that ready holders are still taking. Returns whether the layout has the margin. */
async function waitForMargin(
  upload: UploadContext,
  placement: Placement,
  margin: number,
  options: PutOptions,
): Promise<boolean> {
  const { inventory } = upload;
  const hasMargin = (): boolean => inventory.marginOfLayout(placement) >= margin;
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
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    upload.checkMayWrite();
    checkHasHolders(inventory);
    const { code, margin } = chooseCode(upload, sealed.length, kind, options);
    const { placement, coded } = await encode(inventory, pack, sealed, code, options.replacement ?? false);
    const isPlaced = await placeShards(upload, { placement, coded }, [...coded.headers.keys()], options);
    if (isPlaced) {
      for (const header of coded.headers) options.onShard?.(header.length + bodyBytesOf(placement));
      // Free the shards' memory at once, unless a send is still reading it.
      if (!inventory.inFlight.has(placement.id)) discard(coded.bodies);
      if (margin <= 0) return;
      const hasMargin = await waitForMargin(upload, placement, margin, options);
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
