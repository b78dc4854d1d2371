import { DAY, MINUTE, SECOND } from '../base/clock.js';
import { inSlices, TaskGroup } from '../base/concurrency.js';
import { DibsError } from '../base/errors.js';
import type { HolderId, PackId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import type { GetOptions, Head, HolderWait, Lane, PackKind, PackStore, PutOptions } from '../base/pack-store.js';
import type { Watchable } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import type { HolderDirectory } from '../peer/holder.js';
import { Courier } from './courier.js';
import { Fetcher } from './fetch.js';
import { GridView } from './grid-view.js';
import type { Inventory } from './inventory.js';
import { droppedHolders, GridLane, isMoving, REDIAL_MS } from './lane.js';
import { Maintenance } from './maintenance.js';
import type { UploadContext } from './place-shards.js';
import type { Publisher } from './publisher.js';
import { PublishingLoop } from './publishing-loop.js';
import type { Member } from './roster.js';
import type { Placement } from './placement.js';
import { checkHasHolders, storePack } from './store-pack.js';
import { type KeptHistory, takeOver, type TakeOverHooks, type TakeOverResult } from './take-over.js';
import { type Conflict, describeConflict } from './writer-file.js';

export type { AuditResult } from './audit.js';
export type { HolderView, LayoutView } from './grid-view.js';
export type { Health } from './health.js';
export type { Liveness } from './liveness.js';
export type { ProbeResult } from './probe.js';
export type { RepairOptions, RepairResult } from './repair.js';
export type { KeptHistory, TakeOverHooks } from './take-over.js';

/** How long a command waits for holders that are slow to answer before it goes on without them. */
const REFRESH_MS = 3 * SECOND;
const ROOT_TRANSIT_MS = 2 * SECOND;
/** How long shards that this node did not make, and that no catalog names, are left alone. */
const STRAY_GRACE_MS = 14 * DAY;

export interface GridParts {
  inventory: Inventory;
  publisher: Publisher;
  directory: HolderDirectory;
  identity: Identity;
  /** A guest only reads. */
  guest: boolean;
}

/**
 * The owner's holders, as one store of packs. It is the only way into `grid/`: `view` answers questions, `maintenance`
 * audits and repairs, and the methods here store, fetch and publish.
 */
export class Grid implements PackStore {
  readonly view: GridView;
  readonly maintenance: Maintenance;
  /** Tells of anything that a waiter may care about. */
  readonly changes: Watchable;
  /** Tells when there may be something new to send, publish or delete. */
  readonly work: Watchable;
  /** Tells when the head, the root or `conflict` has changed. */
  readonly writerChanges: Watchable;
  private readonly inventory: Inventory;
  private readonly publisher: Publisher;
  private readonly fetcher: Fetcher;
  private readonly upload: UploadContext;
  readonly #couriers = new Map<HolderId, Courier>();
  readonly #tasks: TaskGroup;
  #arrivals = 0;
  #stopListening: (() => void)[] = [];
  readonly #publishing: PublishingLoop;

  constructor(private readonly parts: GridParts) {
    const { inventory, publisher } = parts;
    const fetcher = new Fetcher(inventory, (member) => this.#isArriving(member));
    this.inventory = inventory;
    this.publisher = publisher;
    this.fetcher = fetcher;
    this.upload = { inventory, couriers: () => this.couriers, checkMayWrite: () => this.checkMayWrite() };
    this.view = new GridView({ inventory, publisher, fetcher, courierOf: (id) => this.#couriers.get(id) });
    this.maintenance = new Maintenance(this.upload, fetcher);
    this.changes = inventory.changes;
    this.work = inventory.work;
    this.writerChanges = publisher.state.changes;
    this.#tasks = new TaskGroup((err) => inventory.env.log.error({ err }, 'A task of the grid failed'));
    this.#publishing = new PublishingLoop(inventory, publisher, this.#tasks, () => this.mayWrite);
  }

  private get couriers(): Courier[] {
    return [...this.#couriers.values()];
  }

  /** Grows whenever a holder connects or passes its first check, so that what failed without it can be tried again. */
  get arrivals(): number {
    return this.#arrivals;
  }

  get moment(): number {
    return this.inventory.env.clock.elapsed();
  }

  /** Whether a shard is on its way to some holder. */
  get isSending(): boolean {
    return this.inventory.inFlight.size > 0;
  }

  /** Set once another copy of this node has written. This one then writes nothing until it takes over. */
  get conflict(): Conflict | undefined {
    return this.publisher.conflict;
  }

  get head(): Head {
    return this.publisher.head;
  }

  get publishedHead(): Head {
    return this.publisher.state.value.head;
  }

  get mayWrite(): boolean {
    return !this.parts.guest && !this.publisher.conflict && this.inventory.needs.isWhole && !this.head.requires?.length;
  }

  /** @throws DibsError if another copy of this node is in charge. */
  checkIsWriter(): void {
    if (this.conflict) throw new DibsError(describeConflict(this.conflict));
  }

  checkMayWrite(): void {
    this.checkIsWriter();
    if (this.head.requires?.length)
      throw new DibsError(
        'A newer dibs has written to this backup. This one can restore from it; to change it, upgrade.',
      );
    if (!this.mayWrite)
      throw new DibsError('Nothing is written until the whole catalog has been fetched from the holders.');
  }

  /** @throws DibsError if new shards have nowhere to go. */
  checkHasHolders(): void {
    checkHasHolders(this.inventory);
  }

  /** Puts this copy in charge after a conflict.  */
  takeOver(
    keep: KeptHistory | undefined,
    hooks: TakeOverHooks,
    signal: AbortSignal,
  ): Promise<TakeOverResult | undefined> {
    const { inventory, publisher, couriers } = this;
    return takeOver({ inventory, publisher, couriers, identity: this.parts.identity }, keep, hooks, signal);
  }

  /** Writes what has been learned of the holders to the cache. */
  saveHolderRecords(): Promise<void> {
    return this.inventory.roster.save();
  }

  /** Compares root and list with every connected holder again, and ends any pause after a failure. */
  recheckHolders(): void {
    for (const courier of this.couriers) courier.recheck();
  }

  /** For when this machine's disk has room again. To backup and repair, that is as if the holders had just arrived. */
  retryAfterFullDisk(): void {
    this.recheckHolders();
    this.#arrivals++;
    this.announceWork();
  }

  /** Has the couriers and the publisher look for work, because what is needed has changed. */
  announceWork(): void {
    this.inventory.announceWork();
  }

  /** Call this when the user has paused transfers, or the pause has ended. */
  followPause(): void {
    if (this.inventory.settings().isPaused) for (const { sends } of this.couriers) sends.breakOff();
    this.announceWork();
  }

  start(): void {
    this.#stopListening = [
      this.parts.directory.changes.listen(() => this.observe()),
      this.inventory.work.listen(() => this.#publishing.schedule()),
      this.publisher.state.changes.listen(() => this.inventory.announceWork()),
    ];
    this.observe();
  }

  async stop(): Promise<void> {
    if (this.#stopListening.length > 0) this.inventory.roster.observe(true);
    for (const stop of this.#stopListening.splice(0)) stop();
    for (const courier of this.#couriers.values()) this.#tasks.add(courier.stop());
    this.#couriers.clear();
    await this.#tasks.settled();
    await this.inventory.map.save();
    await this.inventory.roster.save();
  }

  /** Looks at who is online, and gives each connection its courier. */
  observe(): void {
    const { inventory, publisher } = this;
    const running = this.#stopListening.length > 0;
    inventory.roster.observe(running);
    const warn = (err: unknown): void => inventory.env.log.warn({ err }, 'The state of the holders was not saved');
    if (running && inventory.roster.mustBeSynced) this.#tasks.add(inventory.roster.save().catch(warn));
    for (const [id, courier] of this.#couriers) {
      if (inventory.roster.get(id)?.holder === courier.holder) continue;
      this.#couriers.delete(id);
      if (courier.lacksDisk) inventory.drops.forget(id);
      else inventory.drops.note(id);
      this.#tasks.add(courier.stop());
    }
    const onChecked = (isFirstCheck: boolean): void => {
      if (isFirstCheck) this.#arrivals++;
      inventory.announceWork();
    };
    for (const { id, holder } of running ? inventory.roster.members : []) {
      if (!holder || this.#couriers.has(id)) continue;
      const parts = {
        inventory,
        publisher,
        identity: this.parts.identity,
        mayWrite: () => this.mayWrite,
        onChecked,
      };
      this.#couriers.set(id, new Courier(id, holder, parts));
      this.#arrivals++;
    }
    inventory.announceWork();
  }

  /** Calls the holders that are not connected, and waits a while for the outcome. */
  async callAbsent(signal: AbortSignal): Promise<void> {
    const { roster, changes, env } = this.inventory;
    this.parts.directory.call();
    const limit = { clock: env.clock, ms: REFRESH_MS };
    await changes.until(() => !roster.members.some((member) => this.#isArriving(member)), { signal, limit });
  }

  /** Calls the holders, and has those that answer say what they have. One that is slow is not waited for. */
  async refresh(signal: AbortSignal): Promise<void> {
    const { changes, needs } = this.inventory;
    const connected = this.couriers.map(({ id }) => id);
    for (const courier of this.couriers) if (!courier.isChecking) courier.recheck();
    await this.callAbsent(signal);
    // A session that broke off when it was used was dead already. Only a call shows what has become of its holder.
    if (connected.some((id) => !this.#couriers.has(id))) await this.callAbsent(signal);
    // After the cache was lost, the shards at a holder are unknown until it has listed them, and would be sent again.
    // So a first listing is waited for without a time limit, unless every needed pack is usable without it.
    const isListingFirstTime = ({ isChecking, member }: Courier): boolean => isChecking && !member.record.reconciled;
    const isAccountedFor = (): boolean => needs.isWhole && !this.hasLostPacks;
    if (!this.couriers.some(isListingFirstTime) || isAccountedFor()) return;
    await changes.until(() => !this.couriers.some(isListingFirstTime), { signal });
  }

  /**
   * Resolves when every holder that is online has the root, and its shards of the backup. It does not wait for what is in
   * a lane, since the work that has opened the lane does, nor for what an unfinished backup has left in the outbox.
   * @param awaitsDeletions Wait even for a long run of deletions, which may take an hour.
   */
  flush(signal: AbortSignal, { awaitsDeletions = false } = {}): Promise<void> {
    const { inventory } = this;
    const isWanted = (placement: Placement): boolean =>
      !!inventory.needs.kindOf(placement.pack) && !inventory.laneOf(placement);
    return this.#flush(isWanted, awaitsDeletions, signal);
  }

  flushRoot(signal: AbortSignal): Promise<void> {
    return this.#flush(() => false, false, signal);
  }

  /** A new root takes a moment to reach the holders that are online. This waits for that, but not for long. */
  async awaitRootInTransit(): Promise<void> {
    const { changes, env } = this.inventory;
    const limit = { clock: env.clock, ms: ROOT_TRANSIT_MS };
    await changes.until(() => !this.couriers.some(({ isBringingRoot }) => isBringingRoot), { limit });
  }

  openLane(): Lane {
    return new GridLane(this.upload);
  }

  isDelivered(id: PackId): boolean {
    return this.marginOf(id) >= 0 && !this.inventory.map.ofPack(id).some((each) => isMoving(this.upload, each));
  }

  put(id: PackId, kind: PackKind, sealed: Uint8Array, options: PutOptions): Promise<void> {
    return storePack(this.upload, id, kind, sealed, options);
  }

  get(id: PackId, options: GetOptions): Promise<Uint8Array> {
    return this.fetcher.get(id, options);
  }

  async waitForHolders(
    packs: readonly PackId[],
    since: number,
    { signal, waitMs, onWaiting, since: readingSince = Infinity }: HolderWait,
  ): Promise<boolean> {
    const { changes, env, roster } = this.inventory;
    const hasArrived = (): boolean => this.arrivals > since;
    this.parts.directory.call();
    await changes.until(() => hasArrived() || !roster.members.some((member) => this.#isArriving(member)), { signal });
    if (hasArrived()) return true;
    const absent = [
      ...new Map(packs.flatMap((pack) => this.fetcher.absentFor(pack)).map((each) => [each.id, each])).values(),
    ];
    const dropped = droppedHolders(this.inventory, readingSince, REDIAL_MS.needed).map(({ id }) => id);
    const awaited = absent.filter(({ id, passive }) => passive || waitMs !== undefined || dropped.includes(id));
    const callMs = awaited.some(({ passive }) => passive) ? this.inventory.settings().pollIntervalMs + MINUTE : 0;
    const ms = waitMs ?? Math.max(callMs, dropped.length > 0 ? REDIAL_MS.needed : 0);
    if (awaited.length === 0 || ms === 0) return false;
    onWaiting?.(awaited.map(({ name }) => name));
    return changes.until(hasArrived, { signal, limit: { clock: env.clock, ms } });
  }

  isUsable(id: PackId): boolean {
    return this.inventory.isUsable(id);
  }

  get hasLostPacks(): boolean {
    return !this.inventory.samplesOfNeeded().every((pack) => this.isUsable(pack));
  }

  marginOf(id: PackId): number {
    return this.inventory.canLoseOfPack(id);
  }

  async remove(ids: readonly PackId[]): Promise<void> {
    const { inventory } = this;
    const { generation } = this.head;
    // To mark and save a layout costs several times what other work does with an item.
    for await (const some of inSlices(ids, Math.ceil(LIMITS.itemsInSlice / 4))) {
      const placements = some.flatMap((id) => inventory.map.ofPack(id));
      await inventory.markForDeletion(placements, generation);
    }
    // Even with nothing to remove, the head that has just been followed may have made other work due.
    if (ids.length === 0) inventory.announceWork();
  }

  async removable(): Promise<PackId[]> {
    const { map, placing, env } = this.inventory;
    const isPastGrace = (foundAt = -Infinity): boolean => env.clock.now() - foundAt > STRAY_GRACE_MS;
    const isRemovable = (pack: PackId): boolean =>
      map.ofPack(pack).some((each) => isPastGrace(each.foundAt) && !placing.has(each));
    const unneeded = map.groups().filter(({ kind, sample }) => !kind && map.ofPack(sample).length > 0);
    const removable: PackId[] = [];
    for await (const packs of inSlices(unneeded.flatMap((group) => [...group.packs()])))
      removable.push(...packs.filter(isRemovable));
    return removable;
  }

  async commit(head: Head, newPacks: readonly PackId[]): Promise<void> {
    this.checkMayWrite();
    // The packs of other backups that are under way are in the outbox too, and this head must not wait for those.
    const added = new Set(newPacks);
    const isNeeded = ({ pack, doomedAt }: Placement): boolean =>
      doomedAt === undefined && (added.has(pack) || !!this.inventory.needs.kindOf(pack));
    const queued = new Set(this.inventory.queued().flatMap((each) => (isNeeded(each) ? each.pack : [])));
    await this.inventory.map.save(true);
    // Data before pointers: the head waits for each queued pack that the holders alone cannot rebuild yet. It does not
    // wait for a pack that is lost even with the outbox, or it would never be published.
    const waiting = new Set([...queued].filter((pack) => this.marginOf(pack) < 0 && this.isUsable(pack)));
    await this.publisher.enqueue({
      head,
      waitingFor: [...waiting],
      brings: newPacks.filter((pack) => waiting.has(pack)),
    });
  }

  /** Waits until no shard of a wanted layout is moving, and the couriers and the publisher have nothing else to do. */
  async #flush(
    isWanted: (placement: Placement) => boolean,
    awaitsDeletions: boolean,
    signal: AbortSignal,
  ): Promise<void> {
    const { inventory } = this;
    if (this.#publishing.failure) this.#publishing.schedule();
    const holdsUp = (placement: Placement): boolean =>
      (isWanted(placement) || inventory.needs.kindOf(placement.pack) === 'catalog') && isMoving(this.upload, placement);
    const isQuiet = (): boolean =>
      this.#publishing.isIdle &&
      !this.couriers.some(({ isWorking, isOnlyDeleting }) => isWorking && (awaitsDeletions || !isOnlyDeleting)) &&
      !inventory.unfinished().some(holdsUp);
    await inventory.changes.until(isQuiet, { signal });
    if (this.#publishing.failure) throw this.#publishing.failure.error;
  }

  /** Whether the holder is connecting or being checked, so that more will soon be known of it. */
  #isArriving({ id, presence }: Member): boolean {
    return presence === 'connecting' || (this.#couriers.get(id)?.isChecking ?? false);
  }
}
