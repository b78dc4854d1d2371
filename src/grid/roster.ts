import { groupBy } from '../base/collections.js';
import type { Database } from '../base/database.js';
import type { Environment } from '../base/environment.js';
import type { HolderId } from '../base/ids.js';
import type { Write } from '../base/key-values.js';
import { decodeRecord, encodeRecord } from '../base/records.js';
import type { HolderDirectory, HolderEntry } from '../peer/holder.js';
import { deviceOf } from '../peer/store/folder-medium.js';
import type { OnDevice } from './devices.js';
import { affectsCanLose, type HolderRecord, recordSchema } from './holder-record.js';
import { type Liveness, LIVENESS, livenessOf, noteClock, notePresence, putOffRepair, silenceMs } from './liveness.js';
import type { GridSettings } from './settings.js';

const PREFIX = 'holder:';

/** A holder, with what we have learned of it. */
export type Member = HolderEntry & OnDevice & { record: HolderRecord };

/** The holders under contract, and the record of each. It decides whose shards count, and where shards should be. */
export class Roster {
  #members = new Map<HolderId, Member>();
  /** How many members each site has. */
  #siteSizes: number[] = [];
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
    const countedWhileCutOff = wasCutOff ? this.members.filter(({ id }) => this.counts(id)) : [];
    const before = this.#members;
    this.#members = new Map();
    for (const entry of this.directory.entries()) {
      const record = this.records.get(entry.id) ?? recordSchema.parse({});
      this.records.set(entry.id, record);
      const medium = (entry.holder && entry.medium) ?? record.medium;
      this.#members.set(entry.id, { ...entry, record, device: medium === undefined ? entry.id : deviceOf(medium) });
      if (!isNetworkUp) continue;
      const wasOnline = before.get(entry.id)?.presence === 'online';
      // The time since the last observation counts towards the state that the holder was in then.
      if (before.has(entry.id)) record[wasOnline ? 'onlineMs' : 'offlineMs'] += spanMs;
      const connection = entry.holder ?? before.get(entry.id)?.holder;
      notePresence(record, entry, wasOnline, now, connection?.lastHeard?.());
    }
    this.#siteSizes = [...groupBy(this.members, ({ site }) => site).values()].map(({ length }) => length);
    for (const id of this.records.keys()) if (!this.#members.has(id)) this.#forget(id);
    if (wasCutOff && !this.isCutOff) for (const { record } of countedWhileCutOff) putOffRepair(record, now);
  }

  /** How long repair has been waiting for it. */
  absentMs({ record }: Member): number {
    return record.absentSince === undefined ? 0 : this.env.clock.now() - record.absentSince;
  }

  /** How long ago it last showed its shards. */
  silenceMs({ record, presence }: Member): number {
    const now = this.env.clock.now();
    noteClock(record, now);
    return silenceMs(record, presence, now);
  }

  /** Every holder has been absent for longer than `repair.after`, so the fault is likely on this side. */
  get isCutOff(): boolean {
    return this.#cutOffSince() !== undefined;
  }

  livenessOf({ record, presence }: Member): Liveness {
    const { repairAfterMs } = this.settings();
    const cutOffSince = (): number | undefined => this.#cutOffSince();
    const now = this.env.clock.now();
    noteClock(record, now);
    return livenessOf(record, presence, { now, repairAfterMs, cutOffSince });
  }

  /** Whether what this holder acknowledged is still reckoned with, so that it is not made again. */
  readonly counts = (id: HolderId): boolean => {
    const member = this.#members.get(id);
    return !!member && LIVENESS[this.livenessOf(member)].counts;
  };

  /** Whether what this holder acknowledged may go into a promise to the user. */
  readonly isTrusted = (id: HolderId): boolean => {
    const member = this.#members.get(id);
    return !!member && LIVENESS[this.livenessOf(member)].isTrusted;
  };

  /** Whether shards should be at this holder: it counts, and is not retiring. */
  readonly stays = (id: HolderId): boolean => this.counts(id) && !this.#members.get(id)!.retiring;

  /** The holders at which shards should be. */
  get staying(): Member[] {
    return this.members.filter(({ id }) => this.stays(id));
  }

  /** Whether it matters which holders get the shards of a code with this parity: there is a site with more, and another. */
  couldCrowdSite(parity: number): boolean {
    return this.#siteSizes.length > 1 && this.#siteSizes.some((size) => size > parity);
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

  /** When the last holder left, if that is longer ago than `repair.after`.  A dismissed one says nothing of our line. */
  #cutOffSince(): number | undefined {
    const { repairAfterMs } = this.settings();
    let lastLeft: number | undefined;
    for (const member of this.#members.values()) {
      if (member.record.dismissed) continue;
      if (this.absentMs(member) <= repairAfterMs) return undefined;
      lastLeft = Math.max(lastLeft ?? -Infinity, member.record.absentSince!);
    }
    return lastLeft;
  }

  #forget(id: HolderId): void {
    this.records.delete(id);
    this.#former.add(id);
  }
}
