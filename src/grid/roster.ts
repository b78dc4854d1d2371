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
const AUDITS_BROKEN_OFF = 5;
const tally = z.number().default(0);

const recordSchema = z.object({
  /** Its list has been compared with ours at least once, so we know what it has. */
  reconciled: z.boolean().default(false),
  /** The newest root that it is known to have. */
  rootSeq: z.number().default(-1),
  info: z.custom<HolderInfo>().optional(),
  lastSeen: z.number().optional(),
  /** When we first missed it. Time in which this node was off starts no absence. */
  absentSince: z.number().optional(),
  /** It has come back after an hour or more away. */
  partTime: z.boolean().default(false),
  dismissed: z.boolean().default(false),
  /** Its last comparison of lists did not succeed, and so many audits in a row broke off. */
  checkFailed: z.boolean().default(false),
  auditsBrokenOff: tally,
  onlineMs: tally,
  offlineMs: tally,
  proofsPassed: tally,
  proofsFailed: tally,
  /** Shards that it lost or damaged. */
  shardsLost: tally,
  shardsLostAtAudit: tally,
  /** From 0 to 1: halved by each loss, and mended by each clean audit. */
  standing: z.number().default(1),
  lastAudit: z.number().optional(),
  /** The last audit, or when the daemon first met it. */
  auditDueFrom: z.number().optional(),
  bytesPerSecond: z.number().optional(),
});
export type HolderRecord = z.infer<typeof recordSchema>;

/** A holder, with what we have learned of it. */
export type Member = HolderEntry & { record: HolderRecord };

/** A return is such a change too: were it forgotten, the node could seem to have been cut off, which excuses others. */
const bearsOnCanLose = (now: HolderRecord, before: HolderRecord): boolean =>
  now.rootSeq < before.rootSeq || now.dismissed !== before.dismissed || now.absentSince !== before.absentSince;

export function uptimeOf({ onlineMs, offlineMs }: HolderRecord): number {
  return (onlineMs + MINUTE) / (onlineMs + offlineMs + MINUTE);
}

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

/** The holders under contract, and the record of each. */
export class Roster {
  #members = new Map<HolderId, Member>();
  #observedAt: number;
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
    return this.members.some(({ id, record }) => bearsOnCanLose(record, this.#saved.get(id) ?? recordSchema.parse({})));
  }

  get absentNames(): string[] {
    return this.members.filter(({ presence }) => presence !== 'online').map(({ name }) => name);
  }

  get(id: HolderId): Member | undefined {
    return this.#members.get(id);
  }

  /** @param looking Whether the network is up, so that a holder's absence means something. */
  observe(looking: boolean): void {
    const { clock } = this.env;
    const [now, spanMs] = [clock.now(), clock.elapsed() - this.#observedAt];
    this.#observedAt += spanMs;
    const wasCutOff = this.isCutOff;
    const excused = wasCutOff ? this.members.filter((member) => !this.isAway(member)) : [];
    const before = this.#members;
    this.#members = new Map();
    for (const entry of this.directory.entries()) {
      const record = this.records.get(entry.id) ?? recordSchema.parse({});
      this.records.set(entry.id, record);
      this.#members.set(entry.id, { ...entry, record });
      if (!looking) continue;
      const wasOnline = before.get(entry.id)?.presence === 'online';
      if (before.has(entry.id)) record[wasOnline ? 'onlineMs' : 'offlineMs'] += spanMs;
      if (wasOnline || entry.presence === 'online') record.lastSeen = now;
      record.partTime ||= entry.presence === 'online' && !wasOnline && now - (record.absentSince ?? now) >= HOUR;
      // Taking calls is not enough: a holder that cannot show what it has is as good as absent.
      const answers = !record.checkFailed && record.auditsBrokenOff < AUDITS_BROKEN_OFF;
      const absentSince = answers ? undefined : Math.min(record.absentSince ?? now, now);
      if (entry.presence === 'online') Object.assign(record, { absentSince, dismissed: false });
      else if (entry.presence === 'dismissed') record.dismissed = true;
      else if (entry.presence === 'offline') record.absentSince = Math.min(record.absentSince ?? now, now);
    }
    for (const id of this.records.keys()) if (!this.#members.has(id)) this.#forget(id);
    // If nobody answered, the fault was likely ours. The first to return must not make the others look lost.
    if (wasCutOff && !this.isCutOff) {
      for (const { record } of excused) if (record.absentSince !== undefined) record.absentSince = now;
    }
  }

  absentMs({ record }: Member): number {
    return record.absentSince === undefined ? 0 : this.env.clock.now() - record.absentSince;
  }

  /** Every holder has been absent for longer than `repair.after`. */
  get isCutOff(): boolean {
    const { repairAfterMs } = this.settings();
    for (const member of this.#members.values()) {
      if (!member.record.dismissed && this.absentMs(member) <= repairAfterMs) return false;
    }
    return this.members.some(({ record }) => !record.dismissed);
  }

  /** Absent for longer than `repair.after`, while others were not. */
  isAway(member: Member): boolean {
    const { repairAfterMs } = this.settings();
    if (this.absentMs(member) <= repairAfterMs) return false;
    if (!this.isCutOff) return true;
    // Being cut off excuses no holder that was away before it began.
    const spans = this.members.flatMap((each) => (each.record.dismissed ? [] : this.absentMs(each)));
    return this.absentMs(member) - Math.min(...spans) > repairAfterMs;
  }

  /** Whether what this holder acknowledged is still relied on. */
  readonly counts = (id: HolderId): boolean => {
    const member = this.#members.get(id);
    return !!member && !member.record.dismissed && !this.isAway(member);
  };

  /** Whether shards should be at this holder. */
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
    const [durable, before] = [this.mustBeSynced, this.#saved];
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
