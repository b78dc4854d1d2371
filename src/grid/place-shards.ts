import { MiB, transferable } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';
import { groupBy } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { asError, Interrupted, isDiskFull } from '../base/errors.js';
import type { PackId } from '../base/ids.js';
import { OutOfRoom, type PutOptions } from '../base/pack-store.js';
import { listed } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { Changes, WaitOptions } from '../base/waiting.js';
import { type CodedPack, encodePack } from '../erasure/coding-tasks.js';
import { bodyBytesOf, type Code, parseHeader, shardBytesOf, shardName } from '../erasure/shard.js';
import { drawByWeight } from './choose-code.js';
import type { Courier } from './courier.js';
import { deviceSizes, drawByDevice } from './devices.js';
import { uptimeOf } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { Placement } from './placement.js';

/** How long a pack waits for a slow holder before its shard goes to the outbox. */
export const GRACE_MS = 2 * SECOND;
/** With the outbox full: how long a recoverable pack waits for a slow holder before the shard is left to repair. */
const FULL_OUTBOX_GRACE_MS = 60 * SECOND;
/** While holders are taking its shards, a backup leaves this much of the outbox for what it has in hand when it is stopped. */
const ROOM_FOR_STOPPING_BYTES = 128 * MiB;

/** What it takes to send shards. */
export interface UploadContext {
  inventory: Inventory;
  couriers: () => Courier[];
  /** @throws DibsError if this node may not write. */
  checkMayWrite: () => void;
}

export interface ShardsToPlace {
  placement: Placement;
  coded: CodedPack;
}

/** Codes a pack into shards, and enters its layout in the map. The caller must not use `sealed` afterwards. */
export async function encode(
  inventory: Inventory,
  pack: PackId,
  sealed: Uint8Array,
  code: Code,
  replacement: boolean,
): Promise<ShardsToPlace> {
  const coded = await inventory.env.workers.run(
    encodePack,
    { pack, sealed, code, macKey: inventory.macKey },
    transferable(sealed),
  );
  const placement = inventory.map.add(parseHeader(coded.headers[0]!).layout);
  // The map may know this layout already, as marked for deletion or as a stray. It is in use again now.
  inventory.map.change(placement, { replacement, doomedAt: undefined, foundAt: undefined });
  return { placement, coded };
}

/** A holder's share of new shards follows its room, and shrinks with a poor record. */
function weightOf(inventory: Inventory, { member }: Courier, placement: Placement): number {
  const { record } = member;
  const speeds = inventory.roster.members.map((each) => each.record.bytesPerSecond ?? 0);
  const slow = (record.bytesPerSecond ?? Infinity) < Math.max(...speeds) / 20;
  return (
    inventory.reportedRoom(member, placement.replacement ?? false) *
    record.standing *
    uptimeOf(record) *
    (slow ? 0.5 : 1)
  );
}

/** Draws holders for so many shards, and no more at one site than it has places. */
function drawTakers(inventory: Inventory, candidates: Courier[], count: number, placement: Placement): Courier[] {
  const { roster, env } = inventory;
  const byWeight = (couriers: Courier[], howMany: number): Courier[] =>
    drawByWeight(couriers, howMany, (each) => weightOf(inventory, each, placement), env.random);
  const keepers = roster.staying.filter(({ id }) => inventory.hasShardOf(placement, id));
  const sharesDevices = deviceSizes(roster.members).length < roster.members.length;
  const draw = (couriers: Courier[], howMany: number): Courier[] =>
    sharesDevices ? drawByDevice(couriers, howMany, keepers, byWeight) : byWeight(couriers, howMany);
  const places = inventory.placesAtSites(placement);
  if (!places) return draw(candidates, count);
  const bySite = groupBy(candidates, ({ member }) => member.site);
  return draw(
    [...bySite].flatMap(([site, couriers]) => draw(couriers, places.get(site)!)),
    count,
  );
}

/**
 * Sends the shards with these indexes to holders that are online, and puts the rest in the outbox.
 *
 * Each turn of the loop starts the sends that it can, and then waits for a change. It ends in one of these ways:
 * - Holders have acknowledged every shard.
 * - The rest is in the outbox, because no holder is taking it or `GRACE_MS` is over.
 * - The outbox has no room but the holders can rebuild the pack, so the rest is left to repair.
 * - Too few holders are left that could take the shards, as after refusals. Only then is the result false, and nothing
 *   has been queued.
 * @throws OutOfRoom if the outbox has no room, the holders cannot rebuild the pack, and nothing is under way that could
 *   change that. With `waitForRoom` it waits instead, and so it does for a line that has just dropped, or in a pause.
 */
export async function placeShards(
  { inventory, couriers, checkMayWrite }: UploadContext,
  { placement, coded }: ShardsToPlace,
  indexes: number[],
  { signal, waitForRoom }: Pick<PutOptions, 'signal' | 'waitForRoom'>,
): Promise<boolean> {
  const { outbox, env } = inventory;
  const size = bodyBytesOf(placement);
  const partsOf = (index: number): Uint8Array[] => [
    coded.headers[index]!,
    coded.bodies.subarray(index * size, (index + 1) * size),
  ];
  const unacknowledged = new Set(indexes);
  const underWay = new Set<number>();
  const tried = new Set<Courier>();
  const sentTo = new Set<string>();
  const startedAt = env.clock.elapsed();
  let diskIsFull = false;
  const send = (courier: Courier, index: number): void => {
    tried.add(courier);
    underWay.add(index);
    sentTo.add(`${courier.id} ${index}`);
    void courier.sends
      .start(placement, index, () => Promise.resolve(partsOf(index)))
      .then((acknowledged) => {
        underWay.delete(index);
        if (acknowledged) unacknowledged.delete(index);
        // A send that a pause broke off says nothing about the holder.
        else if (inventory.settings().isPaused) tried.delete(courier);
        inventory.changes.notify();
      });
  };

  inventory.placing.add(placement);
  try {
    for (;;) {
      // If a line dropped just before the answer, the holder's list shows afterwards that the shard has arrived.
      for (const { holder, index, state } of placement.copies)
        if (state === 'live' && !underWay.has(index) && sentTo.has(`${holder} ${index}`)) unacknowledged.delete(index);
      if (unacknowledged.size === 0) break;
      checkMayWrite();
      const lane = inventory.laneOf(placement);
      const { outboxBytes, isPaused } = inventory.settings();
      const spareBytes = outboxBytes - outbox.usedBytes - unacknowledged.size * shardBytesOf(placement);
      const eligible = couriers().filter(
        (each) => each.takesShards && !tried.has(each) && inventory.canTake(each.member, placement),
      );
      const margin = inventory.marginOfLayout(placement);
      const isRecoverable = margin >= 0;
      const mayWaitForLine =
        lane?.isHurried === false && !isRecoverable && margin + underWay.size + eligible.length >= 0;
      const fitsInOutbox = !diskIsFull && spareBytes >= (mayWaitForLine ? ROOM_FOR_STOPPING_BYTES : 0);
      // If every pack waited for a slow holder, that holder would set the pace of the backup. So one that is behind is
      // passed over, and gets its shard from the outbox. Without room there, it is passed over only when it is far
      // behind and the pack is recoverable without it.
      const candidates = eligible.filter(({ sends }) => {
        const { isDraining, lagMs } = sends.loadOf(lane);
        return fitsInOutbox ? !isDraining && lagMs < GRACE_MS : !isRecoverable || lagMs < FULL_OUTBOX_GRACE_MS;
      });
      const unsent = new Set([...unacknowledged].filter((index) => !underWay.has(index)));
      const drawn = drawTakers(inventory, candidates, unsent.size, placement);
      // A drawn holder that has no free slot gets nothing now, and can be drawn again in the next turn.
      for (const courier of drawn.filter(({ sends }) => sends.loadOf(lane).hasFreeSlot)) {
        const index = inventory.indexFor(placement, courier.id, [...unsent])!;
        unsent.delete(index);
        send(courier, index);
      }
      if (underWay.size === 0 && inventory.takersOf(placement).length < unsent.size) return false;

      const waitedMs = env.clock.elapsed() - startedAt;
      const isProgressing = underWay.size > 0 || (unsent.size > 0 && candidates.length > 0);
      if (fitsInOutbox && (!isProgressing || waitedMs >= GRACE_MS || lane?.isHurried)) {
        // Shards that are still being sent are queued too, because their sends may yet fail.
        const writes = new TaskGroup();
        for (const index of unacknowledged) writes.add(outbox.add(shardName(placement.id, index), partsOf(index)));
        diskIsFull = await writes.finish().then(
          () => false,
          (error: unknown) => isDiskFull(error) || Promise.reject(asError(error)),
        );
        if (diskIsFull) {
          // Take back what was written, and go on as with a full outbox.
          await outbox.remove(placement.id, indexes);
          continue;
        }
        // A shard that was acknowledged during the writes need not stay in the outbox. The acknowledgement is made
        // durable first, so that a crash cannot leave the shard in neither place.
        await inventory.map.save(true);
        await outbox.remove(
          placement.id,
          indexes.filter((index) => !unacknowledged.has(index)),
        );
        break;
      }
      // The outbox has no room, but the pack is recoverable. The backup goes on, and repair makes the other shards
      // again when their holders return.
      const isReturning = (each: Courier): boolean => !each.checked && each.mayTakeShards;
      const mayGoOn = isProgressing || !!isPaused || !!lane?.awaitsRedialFor(placement) || couriers().some(isReturning);
      if (!fitsInOutbox && isRecoverable && (!mayGoOn || waitedMs >= FULL_OUTBOX_GRACE_MS || lane?.isHurried)) {
        inventory.shortfalls++;
        break;
      }
      if (lane?.isHurried) throw new Interrupted();
      // A busy courier may still make room in the outbox, so the pack fails only when none is busy.
      if (!mayGoOn && !waitForRoom && !couriers().some(({ isBusy }) => isBusy)) throw outboxFull(inventory, diskIsFull);
      const limit = { clock: env.clock, ms: waitedMs < GRACE_MS ? GRACE_MS - waitedMs : 5 * SECOND };
      await nextChange(inventory.changes, { signal, limit });
    }
    await inventory.map.save();
    return true;
  } finally {
    inventory.placing.delete(placement);
    inventory.announceWork();
  }
}

/** Resolves at the next notification, or when the time limit passes. */
function nextChange(changes: Changes, options: WaitOptions): Promise<boolean> {
  // `until` tests its condition once at the start, and then at each notification.
  let tests = 0;
  return changes.until(() => {
    tests++;
    return tests > 1;
  }, options);
}

function outboxFull({ roster, settings }: Inventory, diskIsFull: boolean): OutOfRoom {
  const absent = roster.absentNames;
  const problem = diskIsFull
    ? 'This disk has no room for the outbox'
    : `The outbox is full (${formatSize(settings().outboxBytes)})`;
  const advice = diskIsFull ? 'Free some space.' : 'For more room: dibs config set outbox.limit SIZE';
  return new OutOfRoom(
    `${problem} and too few holders take shards` +
      `${absent.length > 0 ? `; waiting for ${listed(absent)}` : ''}.\n` +
      `Nothing is lost: the next backup carries on from here. ${advice}`,
  );
}
