import { z } from 'zod';
import { MINUTE } from '../base/clock.js';
import type { HolderInfo } from '../peer/holder.js';

const counter = z.number().default(0);

// These records are stored in the cache, so the names of their fields stay.
export const recordSchema = z.object({
  /** Its list has been compared with ours at least once, so we know what it has. */
  reconciled: z.boolean().default(false),
  /** The sequence number of the newest root that it is known to have, or -1. */
  rootSeq: z.number().default(-1),
  info: z.custom<HolderInfo>().optional(),
  lastSeen: z.number().optional(),
  /** When it last showed its shards. Nothing but a new contact moves this forward. */
  lastContact: z.number().optional(),
  /** From when the wait before repair counts. It starts only while this node runs, and again after it was cut off. */
  absentSince: z.number().optional(),
  /** For a folder: names the file system on which it was last seen. */
  medium: z.string().optional(),
  /** Another key has answered at its only address, or its medium has lost the marker. It has not been seen since. */
  isDisplaced: z.boolean().default(false),
  /** Those of its addresses at which it could not be dialled, though it was online. */
  deadAddresses: z.array(z.string()).default([]),
  /** Those at which it did. */
  liveAddresses: z.array(z.string()).default([]),
  /** It has come back before from an absence of an hour or more, so it is likely to come back again. */
  partTime: z.boolean().default(false),
  /** It has said that it has no contract with us. Its shards do not count. */
  dismissed: z.boolean().default(false),
  /** The last check of its root and its list failed. */
  checkFailed: z.boolean().default(false),
  /** An audit got no answer from it, and it has not shown its shards since. */
  missedAudit: z.boolean().default(false),
  /** How many audits in a row ended because it stopped answering. */
  auditsBrokenOff: counter,
  onlineMs: counter,
  offlineMs: counter,
  proofsPassed: counter,
  proofsFailed: counter,
  /** Shards that it lost or damaged. */
  shardsLost: counter,
  /** `shardsLost` at the end of the last audit. The next audit reports the difference. */
  shardsLostAtAudit: counter,
  /** Its reputation, from 0 to 1, which weights its share of new shards. A loss halves it; a clean audit raises it. */
  standing: z.number().default(1),
  lastAudit: z.number().optional(),
  /** The last audit, or when the daemon first met it. */
  auditDueFrom: z.number().optional(),
  /** A proof has failed, and its shards from this prefix on have not been looked at since. */
  doubtedFrom: z.string().optional(),
  /** Another proof has failed since, so the shards before that prefix are in doubt again too. */
  isDoubtedAgain: z.boolean().optional(),
  bytesPerSecond: z.number().optional(),
});
export type HolderRecord = z.infer<typeof recordSchema>;

/**
 * Whether `canLose` could come out too high if this change were lost. That is so for a holder's return as well: without
 * it every holder could seem absent, and a node that is cut off goes on counting the shards of absent holders.
 */
export const affectsCanLose = (record: HolderRecord, saved: HolderRecord): boolean =>
  record.rootSeq < saved.rootSeq ||
  record.dismissed !== saved.dismissed ||
  record.isDisplaced !== saved.isDisplaced ||
  record.missedAudit !== saved.missedAudit ||
  record.medium !== saved.medium ||
  record.deadAddresses.join() !== saved.deadAddresses.join() ||
  record.absentSince !== saved.absentSince;

/** The share of the time that it was online. A minute is added, so that a new holder starts at 1. */
export function uptimeOf({ onlineMs, offlineMs }: HolderRecord): number {
  return (onlineMs + MINUTE) / (onlineMs + offlineMs + MINUTE);
}

/** Keeps a moving average of the holder's speed. Small transfers are left out, as they measure mostly latency. */
export function noteSpeed(record: HolderRecord, bytes: number, elapsedMs: number): void {
  if (bytes < 100_000) return;
  const rate = (bytes / Math.max(1, elapsedMs)) * 1000;
  record.bytesPerSecond = Math.round(
    record.bytesPerSecond === undefined ? rate : 0.8 * record.bytesPerSecond + 0.2 * rate,
  );
}

export function noteLoss(record: HolderRecord, shards: number): void {
  if (shards === 0) return;
  record.shardsLost += shards;
  record.standing = Math.max(0.01, record.standing / 2);
}
