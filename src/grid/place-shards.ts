import { transferable } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import { asError, isDiskFull } from '../base/errors.js';
import type { PackId } from '../base/ids.js';
import { OutOfRoom, type PutOptions } from '../base/pack-store.js';
import { listed } from '../base/text.js';
import { formatSize } from '../base/units.js';
import { type CodedPack, encodePack } from '../erasure/coding-tasks.js';
import { bodyBytesOf, type Code, parseHeader, shardBytesOf, shardName } from '../erasure/shard.js';
import { drawByWeight } from './choose-code.js';
import { type Courier, SENDS_AT_ONCE } from './courier.js';
import type { Inventory } from './inventory.js';
import { uptimeOf } from './roster.js';
import type { Placement } from './shard-map.js';

/** How long a pack waits for a slow holder before its shard goes to the outbox. */
export const GRACE_MS = 2 * SECOND;
/** With the outbox full: how long it waits before it is left to repair. */
const LAST_GRACE_MS = 60 * SECOND;

export interface UploadContext {
  inventory: Inventory;
  couriers: () => Courier[];
  /** @throws DibsError if this node may not write. */
  checkMayWrite: () => void;
}

export interface Coded {
  placement: Placement;
  coded: CodedPack;
}

/** Takes over `sealed`. */
export async function encode(
  inventory: Inventory,
  pack: PackId,
  sealed: Uint8Array,
  code: Code,
  replacement: boolean,
): Promise<Coded> {
  const coded = await inventory.env.workers.run(
    encodePack,
    { pack, sealed, code, macKey: inventory.macKey },
    transferable(sealed),
  );
  const placement = inventory.map.add(parseHeader(coded.headers[0]!).layout);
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

/**
 * Sends the shards with these indexes to holders that are online, and puts the rest in the outbox.
 * Returns false, having queued nothing, if refusals have left too few holders for them.
 */
export async function placeShards(
  { inventory, couriers, checkMayWrite }: UploadContext,
  { placement, coded }: Coded,
  indexes: number[],
  { signal, waitForRoom }: PutOptions,
): Promise<boolean> {
  const { outbox, env } = inventory;
  const size = bodyBytesOf(placement);
  const partsOf = (index: number): Uint8Array[] => [
    coded.headers[index]!,
    coded.bodies.subarray(index * size, (index + 1) * size),
  ];
  const left = new Set(indexes);
  const underWay = new Set<number>();
  const tried = new Set<Courier>();
  const startedAt = env.clock.elapsed();
  let diskIsFull = false;
  const send = (courier: Courier, index: number): void => {
    tried.add(courier);
    underWay.add(index);
    void courier
      .send(placement, index, () => Promise.resolve(partsOf(index)))
      .then((acknowledged) => {
        underWay.delete(index);
        if (acknowledged) left.delete(index);
        inventory.changes.notify();
      });
  };

  inventory.placing.add(placement);
  try {
    while (left.size > 0) {
      checkMayWrite();
      const fits =
        !diskIsFull && outbox.usedBytes + left.size * shardBytesOf(placement) <= inventory.settings().outboxBytes;
      const willing = couriers().filter(
        (each) => each.takesShards && !tried.has(each) && inventory.canTake(each.member, placement),
      );
      // A holder that has kept one pack waiting is not waited for again by every later pack.
      const isRecoverable = inventory.marginOfLayout(placement) >= 0;
      const inLine = willing.filter(({ isDraining, lagMs }) =>
        fits ? !isDraining && lagMs < GRACE_MS : !isRecoverable || lagMs < LAST_GRACE_MS,
      );
      const unsent = new Set([...left].filter((index) => !underWay.has(index)));
      const drawn = drawByWeight(inLine, unsent.size, (each) => weightOf(inventory, each, placement), env.random);
      for (const courier of drawn.filter(({ sending }) => sending < SENDS_AT_ONCE)) {
        // A holder that has a damaged copy gets the same shard again, which writes over it.
        const own = placement.copies.find(({ holder, index }) => holder === courier.id && unsent.has(index));
        const index = own?.index ?? [...unsent][0]!;
        unsent.delete(index);
        send(courier, index);
      }
      if (underWay.size === 0 && inventory.takersOf(placement).length < unsent.size) return false;

      const waitedMs = env.clock.elapsed() - startedAt;
      const moving = underWay.size > 0 || (unsent.size > 0 && inLine.length > 0);
      if (fits && (!moving || waitedMs >= GRACE_MS)) {
        const queued = new TaskGroup();
        for (const index of left) queued.add(outbox.add(shardName(placement.id, index), partsOf(index)));
        diskIsFull = await queued.finish().then(
          () => false,
          (error: unknown) => isDiskFull(error) || Promise.reject(asError(error)),
        );
        if (diskIsFull) {
          await outbox.remove(placement.id, indexes);
          continue;
        }
        await inventory.map.save(true);
        await outbox.remove(
          placement.id,
          indexes.filter((index) => !left.has(index)),
        );
        break;
      }
      // The pack is recoverable, and repair makes the other shards again when their holders return.
      if (!fits && isRecoverable && (!moving || waitedMs >= LAST_GRACE_MS)) {
        inventory.shortfalls++;
        break;
      }
      if (!moving && !waitForRoom && !couriers().some(({ isBusy }) => isBusy)) throw outboxFull(inventory, diskIsFull);
      let changes = 0;
      const limit = { clock: env.clock, ms: waitedMs < GRACE_MS ? GRACE_MS - waitedMs : 5 * SECOND };
      await inventory.changes.until(() => changes++ > 0, { signal, limit });
    }
    await inventory.map.save();
    return true;
  } finally {
    inventory.placing.delete(placement);
    inventory.announceWork();
  }
}

function outboxFull({ roster, settings }: Inventory, diskIsFull: boolean): OutOfRoom {
  const absent = roster.absentNames;
  const [problem, advice] = diskIsFull
    ? ['This disk has no room for the outbox', 'Free some space.']
    : [
        `The outbox is full (${formatSize(settings().outboxBytes)})`,
        'For more room: dibs config set outbox.limit SIZE',
      ];
  return new OutOfRoom(
    `${problem} and too few holders take shards` +
      `${absent.length > 0 ? `; waiting for ${listed(absent)}` : ''}.\n` +
      `Nothing is lost: the next backup carries on from here. ${advice}`,
  );
}
