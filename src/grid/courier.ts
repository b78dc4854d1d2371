import { MINUTE, SECOND } from '../base/clock.js';
import { ensure, inBatches, sum } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { asError, FormatError, isDiskFull, reasonOf } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { NewerFormat } from '../base/records.js';
import { Changes, newController } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import { isWhole } from '../erasure/coding-tasks.js';
import { shardName } from '../erasure/shard.js';
import { type Holder, Refusal, type RootRef, Unreachable } from '../peer/holder.js';
import { deletionsAt, type Target, undeletionsAt } from './deletion.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';
import { reconcile } from './reconcile.js';
import { fetchRoot } from './root.js';
import { type Member, noteSpeed } from './roster.js';
import type { Placement } from './shard-map.js';

export const SENDS_AT_ONCE = 3;
const LONGEST_PAUSE_MS = 10 * MINUTE;

export interface CourierParts {
  inventory: Inventory;
  publisher: Publisher;
  identity: Identity;
  /** False for a guest, after a conflict, and while the catalog is not whole. */
  mayWrite: () => boolean;
  onChecked: (isFirst: boolean) => void;
}

/**
 * Does all that is due with one holder for as long as it is connected: checks its root and its list, then brings it
 * the outbox, the root, and deletions. Each holder has its own, so a slow one delays no other.
 */
export class Courier {
  /** Its root is ours and its list is known. Nothing is written to it before. */
  checked = false;
  /** Why the last attempt failed. The courier is then pausing. */
  problem: string | undefined;
  /** The shards on their way to it, oldest first. */
  readonly #underWay = new Set<{ startedAt: number }>();
  readonly #inventory: Inventory;
  readonly #stopping = newController();
  readonly #woken = new Changes();
  readonly #sends = new TaskGroup();
  readonly #running: Promise<void>;
  #checksWanted = 1;
  #checksDone = 0;
  #due = true;
  #working = false;
  #draining = 0;
  #failures = 0;
  #lastFailure: unknown;
  #newestRoot: RootRef | undefined;

  constructor(
    readonly id: HolderId,
    readonly holder: Holder,
    private readonly parts: CourierParts,
  ) {
    this.#inventory = parts.inventory;
    this.#running = this.#run();
  }

  get member(): Member {
    const member = this.#inventory.roster.get(this.id);
    if (!member) throw new Unreachable('It is no longer a peer.');
    return member;
  }

  get sending(): number {
    return this.#underWay.size;
  }

  /** How long the oldest shard that it has not acknowledged has been on its way. */
  get lagMs(): number {
    const [oldest] = this.#underWay;
    return oldest ? this.#inventory.env.clock.elapsed() - oldest.startedAt : 0;
  }

  get isBusy(): boolean {
    return this.sending > 0 || (this.problem === undefined && (this.#due || this.#working));
  }

  get isChecking(): boolean {
    return this.problem === undefined && this.#checksDone < this.#checksWanted;
  }

  get takesShards(): boolean {
    return this.checked && this.problem === undefined && this.parts.mayWrite();
  }

  /** Set while it pauses because this machine's disk is full, which is no fault of the holder. */
  get ownFailure(): Error | undefined {
    return this.problem !== undefined && isDiskFull(this.#lastFailure) ? asError(this.#lastFailure) : undefined;
  }

  /** It is behind: it is working through the outbox. */
  get isDraining(): boolean {
    return this.#draining > 0;
  }

  /** Compares root and list again, even during a pause. */
  recheck(): void {
    this.#checksWanted++;
    this.problem = undefined;
    this.#wake();
  }

  async stop(): Promise<void> {
    this.#stopping.abort(new Unreachable('The connection ended.'));
    await this.#running;
    await this.#sends.settled();
  }

  /** Resolves to whether the holder acknowledged the shard. It never rejects. */
  send(placement: Placement, index: number, read: () => Promise<Uint8Array[] | undefined>): Promise<boolean> {
    const { inFlight } = this.#inventory;
    const sending = ensure(inFlight, placement.id, () => new Map<number, HolderId>()).set(index, this.id);
    const ticket = { startedAt: this.#inventory.env.clock.elapsed() };
    this.#underWay.add(ticket);
    const sent = this.#deliver(placement, index, read)
      .catch((error: unknown) => {
        if (error instanceof Refusal && error.code === 'full') this.#noteFull();
        else this.#fail(error);
        return false;
      })
      .finally(() => {
        this.#underWay.delete(ticket);
        sending.delete(index);
        if (sending.size === 0) inFlight.delete(placement.id);
        this.#inventory.announceWork();
      });
    this.#sends.add(sent);
    return sent;
  }

  async #deliver(placement: Placement, index: number, read: () => Promise<Uint8Array[] | undefined>): Promise<boolean> {
    const { map, outbox, env } = this.#inventory;
    const [name, parts] = [shardName(placement.id, index), await read()];
    if (!parts) return false;
    const startedAt = env.clock.elapsed();
    const info = await this.holder.put(name, parts, placement.replacement ?? false, this.#stopping.signal);
    const { record } = this.member;
    record.info = info;
    noteSpeed(
      record,
      sum(parts, (part) => part.length),
      env.clock.elapsed() - startedAt,
    );
    this.#failures = 0;
    map.setCopy(placement, this.id, index, 'live');
    if (!outbox.indexesOf(placement.id).includes(index)) return true;
    await map.save(true);
    await outbox.remove(placement.id, [index]);
    return true;
  }

  #noteFull(): void {
    const info = this.#inventory.roster.get(this.id)?.record.info;
    if (info?.replacementRoomBytes) Object.assign(info, { roomBytes: 0, replacementRoomBytes: 0 });
    else this.#fail(new Refusal('full', 'It is full.'));
  }

  #fail(error: unknown): void {
    if (this.problem !== undefined) return;
    // A holder whose own disk is full answers with a Refusal.
    this.problem = isDiskFull(error) ? 'the disk of this machine is full' : reasonOf(error);
    this.#failures++;
    this.#lastFailure = error;
    if (!(error instanceof Unreachable))
      this.#inventory.env.log.warn({ holder: this.id, err: error }, 'A holder failed');
    this.#wake();
  }

  #wake(): void {
    this.#due = true;
    this.#woken.notify();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    const { clock } = this.#inventory.env;
    const stopListening = this.#inventory.work.listen(() => this.#wake());
    await Promise.resolve();
    try {
      for (;;) {
        await this.#woken.until(() => this.#due, { signal });
        signal.throwIfAborted();
        if (this.problem !== undefined) {
          this.#inventory.changes.notify();
          const limit = { clock, ms: Math.min(LONGEST_PAUSE_MS, SECOND * 2 ** this.#failures) };
          if (!(await this.#woken.until(() => this.problem === undefined, { signal, limit }))) this.recheck();
        }
        [this.#due, this.#working] = [false, true];
        await this.#doWhatIsDue(signal).catch((error: unknown) => this.#fail(error));
        this.#working = false;
        this.#inventory.changes.notify();
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      stopListening();
    }
  }

  async #doWhatIsDue(signal: AbortSignal): Promise<void> {
    if (this.isChecking) await this.#checkAndNote(signal);
    if (!this.takesShards) return;
    this.#drainOutbox();
    await this.#change(undeletionsAt(this.#inventory, this.id), 'live', signal);
    await this.#bringRoot(signal);
    await this.#change(deletionsAt(this.#inventory, this.parts.publisher, this.id), undefined, signal);
  }

  async #checkAndNote(signal: AbortSignal): Promise<void> {
    const { record } = this.member;
    const note = (failed: boolean): void => {
      if (record.checkFailed !== (record.checkFailed = failed)) this.#inventory.roster.observe(true);
    };
    try {
      await this.#check(signal);
      note(false);
    } catch (error) {
      // A check that our own leaving or our own full disk cut short says nothing about the holder.
      if ((!signal.aborted || error !== signal.reason) && !isDiskFull(error)) note(true);
      throw error;
    }
  }

  async #check(signal: AbortSignal): Promise<void> {
    const wanted = this.#checksWanted;
    const { record } = this.member;
    [this.#newestRoot] = await this.holder.listRoots(1, signal);
    const usable = !this.#newestRoot || (await this.#checkRoot(this.#newestRoot, signal));
    record.rootSeq = usable ? (this.#newestRoot?.seq ?? -1) : -1;
    await reconcile(this.#inventory, this.member, this.holder, signal);
    record.info = await this.holder.info(signal);
    await this.#inventory.roster.save();
    const isFirst = !this.checked;
    [this.checked, this.#checksDone] = [true, wanted];
    this.parts.onChecked(isFirst);
  }

  /** Returns whether the holder's newest root is ours and whole. Stands down if another machine wrote it. */
  async #checkRoot(ref: RootRef, signal: AbortSignal): Promise<boolean> {
    const { publisher, identity } = this.parts;
    const root = await fetchRoot(this.holder, ref, identity, signal).catch(async (error: unknown) => {
      // Only a root with our signature stops us, or any holder could. One of a newer format has it.
      if (error instanceof NewerFormat && !publisher.isOurs(ref)) {
        const [machine, time] = ['a machine with a newer dibs', this.#inventory.env.clock.now()];
        await publisher.standDown({ holder: this.member.name, machine, seq: ref.seq, time });
        return undefined;
      }
      if (!(error instanceof FormatError) || !publisher.isOurs(ref)) throw error;
    });
    if (!root) {
      if (ref.id === publisher.current?.id) await publisher.reissue();
      return false;
    }
    if (publisher.isOurs(ref)) return true;
    await publisher.standDown({ holder: this.member.name, machine: root.node.machine, seq: root.seq, time: root.time });
    return true;
  }

  async #bringRoot(signal: AbortSignal): Promise<void> {
    const { publisher } = this.parts;
    const root = publisher.current;
    if (!root || root.id === this.#newestRoot?.id || !this.parts.mayWrite()) return;
    await this.#asWriter(this.holder.putRoot(publisher.currentBytes, this.#newestRoot?.id, signal), signal);
    this.#newestRoot = root;
    const { record } = this.member;
    record.rootSeq = root.seq;
    record.info = await this.holder.info(signal);
    await this.#inventory.roster.save();
    this.#inventory.announceWork();
  }

  /** A `stale` refusal means that someone else has written: see who, before anything else is. */
  async #asWriter(request: Promise<void>, signal: AbortSignal): Promise<void> {
    await request.catch(async (error: unknown) => {
      if (error instanceof Refusal && error.code === 'stale') await this.#check(signal);
      throw error;
    });
  }

  #drainOutbox(): void {
    const { outbox, inFlight, placing } = this.#inventory;
    for (const placement of this.#inventory.queued()) {
      if (this.sending >= SENDS_AT_ONCE) return;
      if (placing.has(placement) || !this.#inventory.canTake(this.member, placement)) continue;
      const free = outbox.indexesOf(placement.id).filter((index) => !inFlight.get(placement.id)?.has(index));
      const index =
        free.find((each) => placement.copies.some((copy) => copy.holder === this.id && copy.index === each)) ?? free[0];
      if (index === undefined) continue;
      this.#draining++;
      void this.send(placement, index, () => this.#readQueued(placement, index)).finally(() => this.#draining--);
    }
  }

  /** A shard that our own disk damaged, or that a holder has already, is dropped instead. */
  async #readQueued(placement: Placement, index: number): Promise<Uint8Array[] | undefined> {
    const { outbox, roster } = this.#inventory;
    const name = shardName(placement.id, index);
    const held = placement.copies.filter((copy) => copy.state === 'live' && roster.stays(copy.holder));
    const placed = held.some((copy) => copy.index === index && roster.get(copy.holder)?.presence === 'online');
    const bytes = placed ? undefined : await outbox.read(name);
    if (bytes && isWhole({ name, bytes })) return [bytes];
    await outbox.remove(placement.id, [index]);
    return undefined;
  }

  async #change(targets: Target[], state: 'live' | undefined, signal: AbortSignal): Promise<void> {
    const root = this.parts.publisher.current;
    if (targets.length === 0 || (!state && (!root || root.id !== this.#newestRoot?.id))) return;
    const [batch = []] = inBatches(targets, LIMITS.namesInRequest);
    const names = batch.map(({ placement, copy }) => shardName(placement.id, copy.index));
    await this.#asWriter(
      state ? this.holder.undelete(names, signal) : this.holder.delete(names, root!.id, signal),
      signal,
    );
    // An undelete may have come too late, so only the holder's list says what is live now.
    if (state) await this.#confirmUndeleted(batch, signal);
    else
      for (const { placement, copy } of batch) this.#inventory.map.setCopy(placement, this.id, copy.index, undefined);
    this.member.record.info = await this.holder.info(signal);
    await this.#inventory.map.save();
    this.#inventory.announceWork();
  }

  async #confirmUndeleted(batch: Target[], signal: AbortSignal): Promise<void> {
    const { map } = this.#inventory;
    for (const { placement, copy } of batch) map.setCopy(placement, this.id, copy.index, 'deleted');
    await reconcile(this.#inventory, this.member, this.holder, signal);
    for (const {
      placement,
      copy: { index },
    } of batch) {
      const now = placement.copies.find((copy) => copy.holder === this.id && copy.index === index);
      if (now?.state === 'deleted') throw new Refusal('failed', 'It does not undelete shards.');
    }
  }
}
