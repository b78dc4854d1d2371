import { z } from 'zod';
import { HOUR, MINUTE } from '../base/clock.js';
import type { Database } from '../base/database.js';
import type { Environment } from '../base/environment.js';
import type { HolderId } from '../base/ids.js';
import type { Write } from '../base/key-values.js';
import { decodeRecord, encodeRecord } from '../base/records.js';
import type { HolderDirectory, HolderEntry, HolderInfo } from '../peer/holder.js';
import type { GridSettings } from './settings.js';

const PREFIX = 'holder:';
/** After this many audits in a row have broken off, a holder counts as absent even while it is connected. */
const AUDITS_BROKEN_OFF = 5;
const counter = z.number().default(0);

// These records are stored in the cache, so the names of their fields stay.
const recordSchema = z.object({
  /** Its list has been compared with ours at least once, so we know what it has. */
  reconciled: z.boolean().default(false),
  /** The sequence number of the newest root that it is known to have, or -1. */
  rootSeq: z.number().default(-1),
  info: z.custom<HolderInfo>().optional(),
  lastSeen: z.number().optional(),
  /** When its present absence began. An absence starts only while this node is running and sees it. */
  absentSince: z.number().optional(),
  /** It has come back before from an absence of an hour or more, so it is likely to come back again. */
  partTime: z.boolean().default(false),
  /** It has said that it has no contract with us. Its shards do not count. */
  dismissed: z.boolean().default(false),
  /** The last check of its root and its list failed. */
  checkFailed: z.boolean().default(false),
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
  bytesPerSecond: z.number().optional(),
});
export type HolderRecord = z.infer<typeof recordSchema>;

/** A holder, with what we have learned of it. */
export type Member = HolderEntry & { record: HolderRecord };

/**
 * Whether `canLose` could come out too high if this change were lost. That is so for a holder's return as well: without
 * it every holder could seem absent, and a node that is cut off goes on counting the shards of absent holders.
 */
const affectsCanLose = (record: HolderRecord, saved: HolderRecord): boolean =>
  record.rootSeq < saved.rootSeq || record.dismissed !== saved.dismissed || record.absentSince !== saved.absentSince;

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

/** Starts or ends the holder's absence. While it is `connecting`, its record stays as it is. */
function notePresence(record: HolderRecord, presence: HolderEntry['presence'], wasOnline: boolean, now: number): void {
  const isOnline = presence === 'online';
  if (wasOnline || isOnline) record.lastSeen = now;
  // If the clock was set back, an absence would start in the future. It starts now instead.
  const absentSince = Math.min(record.absentSince ?? now, now);
  if (isOnline) {
    if (!wasOnline && now - absentSince >= HOUR) record.partTime = true;
    // A holder that takes calls but cannot show what it has must not count for ever. It is treated as absent, so its
    // shards are made again elsewhere once `repair.after` is over.
    const showsShards = !record.checkFailed && record.auditsBrokenOff < AUDITS_BROKEN_OFF;
    record.absentSince = showsShards ? undefined : absentSince;
    record.dismissed = false;
  } else if (presence === 'dismissed') {
    record.dismissed = true;
  } else if (presence === 'offline') {
    record.absentSince = absentSince;
  }
}

/** The holders under contract, and the record of each. It decides whose shards count, and where shards should be. */
export class Roster {
  #members = new Map<HolderId, Member>();
  #observedAt: number;
  /** Holders whose contracts have ended, and whose records the next `save` deletes. */
  readonly #former = new Set<HolderId>();
  #saved: Map<HolderId, HolderRecord>;

  private constructor(
    private readonly directory: HolderDirectory,
    private readonly records: Map<HolderId, HolderRecord>,
    private readonly database: Database,
    private readonly settings: () => GridSettings,
    private readonly env: Environment,
  ) {
    this.#observedAt = env.clock.elapsed();
    this.#saved = structuredClone(records);
    this.observe(false);
  }

  static async load(
    directory: HolderDirectory,
    database: Database,
    settings: () => GridSettings,
    env: Environment,
  ): Promise<Roster> {
    const records = new Map<HolderId, HolderRecord>();
    for await (const [id, bytes] of database.entries(PREFIX)) {
      records.set(id as HolderId, decodeRecord(recordSchema, bytes, 'The cache'));
    }
    return new Roster(directory, records, database, settings, env);
  }

  get members(): Member[] {
    return [...this.#members.values()];
  }

  /** Whether `canLose` could come out too high if a power cut took what is unsaved. */
  get mustBeSynced(): boolean {
    return this.members.some(({ id, record }) => affectsCanLose(record, this.#saved.get(id) ?? recordSchema.parse({})));
  }

  get absentNames(): string[] {
    return this.members.filter(({ presence }) => presence !== 'online').map(({ name }) => name);
  }

  get(id: HolderId): Member | undefined {
    return this.#members.get(id);
  }

  /**
   * Takes the present list of holders from the directory, and brings each one's uptime and absence up to date.
   * @param isNetworkUp If false, only the list is taken: a holder is not absent just because this node is not
   *   listening.
   */
  observe(isNetworkUp: boolean): void {
    const { clock } = this.env;
    const now = clock.now();
    const spanMs = clock.elapsed() - this.#observedAt;
    this.#observedAt += spanMs;
    const wasCutOff = this.isCutOff;
    const countedWhileCutOff = wasCutOff ? this.members.filter((member) => !this.isAway(member)) : [];
    const before = this.#members;
    this.#members = new Map();
    for (const entry of this.directory.entries()) {
      const record = this.records.get(entry.id) ?? recordSchema.parse({});
      this.records.set(entry.id, record);
      this.#members.set(entry.id, { ...entry, record });
      if (!isNetworkUp) continue;
      const wasOnline = before.get(entry.id)?.presence === 'online';
      // The time since the last observation counts towards the state that the holder was in then.
      if (before.has(entry.id)) record[wasOnline ? 'onlineMs' : 'offlineMs'] += spanMs;
      notePresence(record, entry.presence, wasOnline, now);
    }
    for (const id of this.records.keys()) if (!this.#members.has(id)) this.#forget(id);
    // While no holder answered, the fault was likely on this side. When the first one returns, the others would at once
    // be past `repair.after`, and their shards would stop counting. So their absences start again from now.
    if (wasCutOff && !this.isCutOff) {
      for (const { record } of countedWhileCutOff) if (record.absentSince !== undefined) record.absentSince = now;
    }
  }

  absentMs({ record }: Member): number {
    return record.absentSince === undefined ? 0 : this.env.clock.now() - record.absentSince;
  }

  /** Every holder has been absent for longer than `repair.after`, so the fault is likely on this side. */
  get isCutOff(): boolean {
    const { repairAfterMs } = this.settings();
    for (const member of this.#members.values()) {
      if (!member.record.dismissed && this.absentMs(member) <= repairAfterMs) return false;
    }
    return this.members.some(({ record }) => !record.dismissed);
  }

  /** Whether the holder has been absent for longer than `repair.after`, not counting a time when all were absent. */
  isAway(member: Member): boolean {
    const { repairAfterMs } = this.settings();
    if (this.absentMs(member) <= repairAfterMs) return false;
    if (!this.isCutOff) return true;
    // This node has been cut off since the last holder left. Only a holder's absence before then counts against it.
    const absences = this.members.flatMap((each) => (each.record.dismissed ? [] : this.absentMs(each)));
    return this.absentMs(member) - Math.min(...absences) > repairAfterMs;
  }

  /** Whether what this holder acknowledged is still relied on. */
  readonly counts = (id: HolderId): boolean => {
    const member = this.#members.get(id);
    return !!member && !member.record.dismissed && !this.isAway(member);
  };

  /** Whether shards should be at this holder: it counts, and is not retiring. */
  readonly stays = (id: HolderId): boolean => this.counts(id) && !this.#members.get(id)!.retiring;

  /** The holders at which shards should be. */
  get staying(): Member[] {
    return this.members.filter(({ id }) => this.stays(id));
  }

  async save(): Promise<void> {
    const writes: Write[] = [...this.#former].map((id) => ({ type: 'del', key: PREFIX + id }));
    for (const [id, record] of this.records)
      writes.push({ type: 'put', key: PREFIX + id, value: encodeRecord(record) });
    this.#former.clear();
    const durable = this.mustBeSynced;
    const before = this.#saved;
    this.#saved = structuredClone(this.records);
    await this.database.write(writes, durable).catch((error: unknown) => {
      this.#saved = before;
      throw error;
    });
  }

  #forget(id: HolderId): void {
    this.records.delete(id);
    this.#former.add(id);
  }
}
