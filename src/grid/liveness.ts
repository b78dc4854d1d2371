import { HOUR } from '../base/clock.js';
import type { HolderEntry } from '../peer/holder.js';
import type { HolderRecord } from './holder-record.js';

// What the owner believes of one holder, and all that changes that belief. docs/upkeep.md has the diagram.

/** After this many audits in a row have broken off, a holder is taken for silent even while it is connected. */
const AUDITS_BROKEN_OFF = 5;

/**
 * - `present`: it is online, and shows its shards.
 * - `silent`: its last contact was within `repair.after`.
 * - `overdue`: its last contact is older. Repair still waits for it, because this node was off or cut off meanwhile.
 * - `away`: it has been missed for longer than `repair.after`, while this node could have heard it.
 * - `dismissed`: it has signed that it has no contract with us.
 * - `displaced`: another key answers at its only address, or its disk is there without its marker. It may merely have
 *   moved, so repair waits as for silence.
 */
export type Liveness = 'present' | 'silent' | 'overdue' | 'away' | 'dismissed' | 'displaced';

interface Consequences {
  /** Its shards go into `canLose`, and into the word `protected`. */
  isTrusted: boolean;
  /** Its shards are still reckoned with: they are not made again, and their packs are not called lost. */
  counts: boolean;
}

export const LIVENESS: Record<Liveness, Consequences> = {
  present: { isTrusted: true, counts: true },
  silent: { isTrusted: true, counts: true },
  overdue: { isTrusted: false, counts: true },
  away: { isTrusted: false, counts: false },
  dismissed: { isTrusted: false, counts: false },
  displaced: { isTrusted: false, counts: true },
};

/** A holder that takes calls but cannot show what it has must not count for ever, so it is treated as silent. */
const showsShards = (record: HolderRecord): boolean =>
  !record.checkFailed && record.auditsBrokenOff < AUDITS_BROKEN_OFF;

/** How long it has not shown its shards. A cache of release 0.1.0 has no `lastContact`, but has the other two. */
export function silenceMs(record: HolderRecord, presence: HolderEntry['presence'], now: number): number {
  if (presence === 'online' && showsShards(record)) return 0;
  return now - Math.min(record.lastContact ?? record.lastSeen ?? now, record.absentSince ?? now);
}

export interface Circumstances {
  now: number;
  repairAfterMs: number;
  /** If this node is cut off: when the last of its holders left. The others are not blamed for the time since. */
  cutOffSince(): number | undefined;
}

export function livenessOf(
  record: HolderRecord,
  presence: HolderEntry['presence'],
  circumstances: Circumstances,
): Liveness {
  const { now, repairAfterMs } = circumstances;
  if (record.dismissed) return 'dismissed';

  const absentSince = record.absentSince ?? now;
  if (now - absentSince > repairAfterMs && (circumstances.cutOffSince() ?? now) - absentSince > repairAfterMs)
    return 'away';
  if (record.isDisplaced) return 'displaced';
  if (presence === 'online' && showsShards(record)) return 'present';
  return silenceMs(record, presence, now) > repairAfterMs ? 'overdue' : 'silent';
}

/**
 * A contact that is dated ahead came before the clock was set back, and would keep the holder trusted until the clock had
 * caught up. Its age is not known, so it is taken to be as old as it is ahead: a small correction then costs nothing.
 */
export function noteClock(record: HolderRecord, now: number): void {
  if (record.lastContact !== undefined && record.lastContact > now)
    record.lastContact = now - (record.lastContact - now);
}

/**
 * Takes in what the directory says of the holder now. While it is `connecting`, no absence starts or ends.
 * @param heardAt If it is online, or was until now: when it last gave a sign of life.
 */
export function notePresence(
  record: HolderRecord,
  entry: HolderEntry,
  wasOnline: boolean,
  now: number,
  heardAt = now,
): void {
  const { presence } = entry;
  const isOnline = presence === 'online';
  // A sign of life that is dated ahead came before the clock was set back, so it may be of any age.
  if ((wasOnline || isOnline) && heardAt <= now) {
    if (showsShards(record)) record.lastContact = heardAt;
    record.lastSeen = heardAt;
  }
  noteClock(record, now);
  const absentSince = Math.min(record.absentSince ?? now, now);

  if (isOnline) {
    if (!wasOnline && now - absentSince >= HOUR) record.partTime = true;
    record.absentSince = showsShards(record) ? undefined : absentSince;
    record.dismissed = false;
    record.isDisplaced = false;
    record.medium = entry.medium ?? record.medium;
  } else if (presence === 'dismissed') {
    record.dismissed = true;
  } else if (presence === 'offline') {
    record.absentSince = absentSince;
    record.isDisplaced ||= entry.isDisplaced || (entry.medium !== undefined && entry.medium === record.medium);
  }
}

/**
 * For the end of a time in which no holder answered. The fault was likely on this side, so a holder that is still
 * missing gets another `repair.after` before its shards are made again. It is not trusted any more for that.
 */
export function putOffRepair(record: HolderRecord, now: number): void {
  if (record.absentSince === undefined) return;
  record.lastContact = Math.min(record.lastContact ?? record.lastSeen ?? now, record.absentSince);
  record.absentSince = now;
}
