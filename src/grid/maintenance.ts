import { DAY, SECOND } from '../base/clock.js';
import { isDue } from '../base/dates.js';
import type { HolderId, PackId } from '../base/ids.js';
import { auditHolder, type AuditResult } from './audit.js';
import { ExpectedCalls } from './expected-calls.js';
import type { Fetcher } from './fetch.js';
import type { HolderRecord } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { UploadContext } from './place-shards.js';
import { type ProbeOptions, probePacks, type ProbeResult } from './probe.js';
import { type RepairOptions, repairPacks, type RepairResult } from './repair.js';

/** Keeps stored shards recoverable: it audits holders, probes packs, and repairs what is missing. */
export class Maintenance {
  readonly #upload: UploadContext;
  readonly #inventory: Inventory;
  readonly #fetcher: Fetcher;
  readonly #expectedCalls: ExpectedCalls;

  constructor(upload: UploadContext, fetcher: Fetcher) {
    this.#upload = upload;
    this.#inventory = upload.inventory;
    this.#fetcher = fetcher;
    this.#expectedCalls = new ExpectedCalls(upload.inventory);
  }

  async noteAddresses(id: HolderId, found: Pick<HolderRecord, 'deadAddresses' | 'liveAddresses'>): Promise<void> {
    const { roster } = this.#inventory;
    const record = roster.get(id)?.record;
    const textOf = ({ deadAddresses, liveAddresses }: typeof found): string =>
      JSON.stringify([deadAddresses, liveAddresses]);
    if (!record || textOf(record) === textOf(found)) return;
    Object.assign(record, found);
    await roster.save();
  }

  /**
   * Audits the connected holders that `isWanted` chooses, side by side. The absent ones have missed the audit.
   * @param all Fetch every shard, and not a sample of leaves.
   */
  async audit(
    isWanted: (holder: HolderId) => boolean,
    all: boolean,
    signal: AbortSignal,
  ): Promise<[HolderId, AuditResult][]> {
    const couriers = this.#upload.couriers().filter(({ id }) => isWanted(id));
    const { roster } = this.#inventory;
    const absent = roster.members.filter(({ id }) => isWanted(id) && !couriers.some((courier) => courier.id === id));
    for (const { record } of absent) record.missedAudit = true;
    if (absent.length > 0) await roster.save();
    return Promise.all(
      couriers.map(async (courier): Promise<[HolderId, AuditResult]> => [
        courier.id,
        await auditHolder(this.#inventory, courier, all, signal),
      ]),
    );
  }

  /** Audits, one after the other, the holders whose last audit was `everyMs` ago or longer. */
  async *auditDue(everyMs: number, signal: AbortSignal): AsyncGenerator<AuditResult> {
    const { roster, env } = this.#inventory;
    for (const courier of this.#upload.couriers()) {
      const record = roster.get(courier.id)?.record;
      if (!record || !courier.checked || courier.problem !== undefined) continue;
      // A new holder has nothing to prove yet, so its first audit is a whole period away.
      record.auditDueFrom ??= env.clock.now();
      if (!isDue(record.auditDueFrom, everyMs, env.clock.now())) continue;
      yield await auditHolder(this.#inventory, courier, false, signal);
    }
  }

  probe(packs: readonly (PackId | undefined)[], options: ProbeOptions): Promise<ProbeResult> {
    return probePacks(this.#inventory, packs, options);
  }

  repair(options: RepairOptions): Promise<RepairResult> {
    return repairPacks(this.#upload, this.#fetcher, options);
  }

  /** Whether an absent holder has had no chance to be heard since this machine woke. Repair and pruning wait for it. */
  isCallDue(): boolean {
    return this.#expectedCalls.isAnyDue();
  }

  /** Whether a holder that has just connected is yet to say what it has. A repair planned now could be needless. */
  get isFirstCheckRunning(): boolean {
    return this.#upload.couriers().some(({ checked, isChecking }) => isChecking && !checked);
  }

  /** Grows whenever a pack is left with shards that are neither at a holder nor in the outbox. */
  get shortfalls(): number {
    return this.#inventory.shortfalls;
  }

  /** Has the next round of repair look at every pack again. */
  noteShortfall(): void {
    this.#inventory.shortfalls++;
  }

  /**
   * Text that changes whenever the holders' state gives a round of repair something new to look at. Absence and room
   * count by their powers of two, so that their steady drift starts a round only now and then.
   */
  get repairInputs(): string {
    const { roster, outbox, shortfalls } = this.#inventory;
    const holders = roster.members.map((member) => {
      const { id, holder, retiring, site, record } = member;
      const absentMs = roster.absentMs(member);
      const absence = Math.floor(Math.log2(1 + absentMs / (10 * SECOND)));
      const room = Math.floor(Math.log2(1 + (record.info?.roomBytes ?? 0)));
      return [id, !!holder, retiring, site, roster.counts(id), record.shardsLost, absence, room, absentMs > DAY];
    });
    return JSON.stringify([holders, shortfalls, outbox.usedBytes > 0]);
  }
}
