import { MINUTE, SECOND } from '../base/clock.js';
import { asError, FormatError, isDiskFull, reasonOf } from '../base/errors.js';
import type { HolderId, ShardName } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { NewerFormat } from '../base/records.js';
import { Changes, newController } from '../base/waiting.js';
import type { Identity } from '../crypto/identity.js';
import { shardName } from '../erasure/shard.js';
import { type Holder, Refusal, type RootRef, Unreachable } from '../peer/holder.js';
import { deletionsAt, undeletionsAt } from './deletion.js';
import type { Inventory } from './inventory.js';
import { isOwnNewerRoot, isOwnRoot, mayBeOwnDamagedRoot } from './own-roots.js';
import type { Publisher } from './publisher.js';
import { reconcile } from './reconcile.js';
import { fetchRoot } from './root.js';
import type { Member } from './roster.js';
import { Sends } from './sends.js';
import type { PlacedCopy } from './placement.js';

const LONGEST_PAUSE_MS = 10 * MINUTE;

const namesOf = (copies: PlacedCopy[]): ShardName[] =>
  copies.map(({ placement, copy }) => shardName(placement.id, copy.index));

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
  /** Its root and its list have been checked on this connection. Nothing is written to it before that. */
  checked = false;
  /** Why the last attempt failed. The courier is then pausing. */
  problem: string | undefined;
  readonly sends: Sends;
  readonly #inventory: Inventory;
  readonly #stopping = newController();
  readonly #woken = new Changes();
  readonly #running: Promise<void>;
  /** Checks are counted, so that one that is asked for while another runs is still made afterwards. */
  #checksWanted = 1;
  #checksDone = 0;
  /** The number of the last check for which the holder was to read its disk. */
  #lastDiskCheck = 0;
  /** There may be work that the loop has not looked at yet. */
  #due = true;
  #working = false;
  #hasManyToDelete = false;
  /** Failures since the last acknowledged shard. Each doubles the pause. */
  #failures = 0;
  #lastFailure: unknown;
  /** The newest root at the holder, which need not be our newest. */
  #newestRoot: RootRef | undefined;

  constructor(
    readonly id: HolderId,
    readonly holder: Holder,
    private readonly parts: CourierParts,
  ) {
    this.#inventory = parts.inventory;
    this.sends = new Sends(parts.inventory, holder, () => this.member, {
      onAcknowledged: () => void (this.#failures = 0),
      onFailure: (error) => (error instanceof Refusal && error.code === 'full' ? this.#noteFull() : this.#fail(error)),
    });
    this.#running = this.#run();
  }

  get member(): Member {
    const member = this.#inventory.roster.get(this.id);
    if (!member) throw new Unreachable('It is no longer a peer.');
    return member;
  }

  /** It has something to do other than sending shards: a check, the root or a deletion. */
  get isWorking(): boolean {
    return this.problem === undefined && (this.#due || this.#working);
  }

  /** All that it is doing is a long run of deletions, as after a large prune. */
  get isOnlyDeleting(): boolean {
    return this.#hasManyToDelete && !this.isChecking && this.#newestRoot?.id === this.parts.publisher.current?.id;
  }

  /** The holder lacks the current root, and nothing but the line keeps it from getting it. */
  get isBringingRoot(): boolean {
    const root = this.parts.publisher.current;
    return this.#isReady && this.isWorking && !!root && this.#newestRoot?.id !== root.id;
  }

  get isBusy(): boolean {
    return this.sends.any || this.isWorking;
  }

  get isChecking(): boolean {
    return this.problem === undefined && this.#checksDone < this.#checksWanted;
  }

  get takesShards(): boolean {
    return this.#isReady && !this.#inventory.settings().isPaused;
  }

  /** It takes shards, or will if the check that is under way goes well. */
  get mayTakeShards(): boolean {
    return this.takesShards || (this.isChecking && this.parts.mayWrite() && !this.#inventory.settings().isPaused);
  }

  get #isReady(): boolean {
    return this.checked && this.problem === undefined && this.parts.mayWrite();
  }

  /** Set while it pauses because this machine's disk is full, which is no fault of the holder. */
  get ownFailure(): Error | undefined {
    return this.problem !== undefined && isDiskFull(this.#lastFailure) ? asError(this.#lastFailure) : undefined;
  }

  /** The holder has said that the disk with its shards is not there. */
  get lacksDisk(): boolean {
    return this.problem !== undefined && this.#lastFailure instanceof Refusal && this.#lastFailure.code === 'absent';
  }

  /**
   * Compares root and list again, even during a pause.
   * @param readsDisk The holder is to read all its folders, and not only those that its system says have changed.
   */
  recheck(readsDisk = false): void {
    if (readsDisk) this.#lastDiskCheck = this.#checksWanted + 1;
    this.#checksWanted++;
    this.problem = undefined;
    this.#wake();
  }

  async stop(): Promise<void> {
    const reason = new Unreachable('The connection ended.');
    this.#stopping.abort(reason);
    await Promise.all([this.sends.stop(reason), this.#running]);
  }

  /**
   * The holder refused a shard for lack of room. If we thought that it had some, we correct that and carry on, since
   * roots and deletions must still reach it. If we knew of none, the courier pauses, or it would try again and again.
   */
  #noteFull(): void {
    const info = this.#inventory.roster.get(this.id)?.record.info;
    if (info?.replacementRoomBytes) Object.assign(info, { roomBytes: 0, replacementRoomBytes: 0 });
    else this.#fail(new Refusal('full', 'It is full.'));
  }

  /** Starts a pause, unless one has begun already. */
  #fail(error: unknown): void {
    if (this.problem !== undefined) return;
    // A full disk here is this machine's, because a holder reports its own as a Refusal.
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
          const endedEarly = await this.#woken.until(() => this.problem === undefined, { signal, limit });
          // Anything may have happened at the holder during the failure, so work resumes with a check.
          if (!endedEarly) this.recheck();
        }
        this.#due = false;
        this.#working = true;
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
    if (this.isChecking) await this.#checkAndRecordOutcome(signal);
    if (!this.#isReady) return;
    if (this.takesShards) this.sends.drainOutbox();
    const undeletions = undeletionsAt(this.#inventory, this.id);
    this.#hasManyToDelete &&= undeletions.length === 0;
    await this.#undeleteShards(undeletions, signal);
    await this.#sendRoot(signal);
    const deletions = deletionsAt(this.#inventory, this.parts.publisher, this.id);
    this.#hasManyToDelete = undeletions.length === 0 && deletions.length === LIMITS.namesInRequest;
    await this.#deleteShards(deletions, signal);
  }

  async #checkAndRecordOutcome(signal: AbortSignal): Promise<void> {
    const { record } = this.member;
    const setCheckFailed = (failed: boolean): void => {
      if (record.checkFailed === failed) return;
      record.checkFailed = failed;
      this.#inventory.roster.observe(true);
    };
    try {
      await this.#check(signal);
      setCheckFailed(false);
      if (record.missedAudit) {
        record.missedAudit = false;
        await this.#inventory.roster.save();
      }
    } catch (error) {
      // A check that was cut short by `stop`, or by this machine's full disk, says nothing about the holder.
      if ((!signal.aborted || error !== signal.reason) && !isDiskFull(error)) setCheckFailed(true);
      throw error;
    }
  }

  /** Learns the holder's newest root, its list of shards, and its room. */
  async #check(signal: AbortSignal): Promise<void> {
    const wanted = this.#checksWanted;
    const { record } = this.member;
    [this.#newestRoot] = await this.holder.listRoots(1, signal);
    const hasOwnRoot = !this.#newestRoot || (await this.#checkRoot(this.#newestRoot, signal));
    // During a conflict the number stays, since it is evidence of where this node left the holder.
    if (hasOwnRoot || !this.parts.publisher.conflict) record.rootSeq = hasOwnRoot ? (this.#newestRoot?.seq ?? -1) : -1;
    await reconcile(this.#inventory, this.member, this.holder, signal, this.#checksDone < this.#lastDiskCheck);
    record.info = await this.holder.info(signal);
    await this.#inventory.roster.save();
    const isFirst = !this.checked;
    this.checked = true;
    this.#checksDone = wanted;
    this.parts.onChecked(isFirst);
  }

  /** Returns whether the holder's newest root is ours, and whole. Stands down if another copy of this node wrote it. */
  async #checkRoot(ref: RootRef, signal: AbortSignal): Promise<boolean> {
    const { publisher, identity } = this.parts;
    const root = await fetchRoot(this.holder, ref, identity, signal).catch(async (error: unknown) => {
      // Only a root signed with our key may stop this node, or any holder could stop it with a forged one. NewerFormat
      // is thrown only after the signature was checked, so such a root does stop it.
      if (error instanceof NewerFormat && !isOwnNewerRoot(publisher.state.value, ref)) {
        const machine = 'a machine with a newer dibs';
        const time = this.#inventory.env.clock.now();
        await publisher.standDown({ holder: this.member.name, machine, seq: ref.seq, time });
        return undefined;
      }
      // A damaged copy of a root that this node wrote can be replaced. Anything else fails the check.
      if (!(error instanceof FormatError) || !mayBeOwnDamagedRoot(publisher.state.value, ref, this.id)) throw error;
    });
    if (!root) {
      // A holder takes only a root that is newer than its own, so a damaged current root needs a successor.
      if (ref.id === publisher.current?.id) await publisher.reissue();
      return false;
    }
    if (isOwnRoot(publisher.state.value, root, { id: this.id, cachedSeq: this.member.record.rootSeq })) return true;
    await publisher.standDown({ holder: this.member.name, machine: root.node.machine, seq: root.seq, time: root.time });
    return false;
  }

  async #sendRoot(signal: AbortSignal): Promise<void> {
    const { publisher } = this.parts;
    const root = publisher.current;
    if (!root || root.id === this.#newestRoot?.id || !this.parts.mayWrite()) return;
    const bytes = publisher.currentBytes;
    await publisher.noteSending(this.id, this.#newestRoot, root);
    // Another courier may have found a conflict meanwhile.
    if (!this.parts.mayWrite()) return;
    await this.#checkIfStale(this.holder.putRoot(bytes, this.#newestRoot?.id, signal), signal);
    this.#newestRoot = root;
    const { record } = this.member;
    record.rootSeq = root.seq;
    record.info = await this.holder.info(signal);
    await this.#inventory.roster.save();
    this.#inventory.announceWork();
  }

  /**
   * A `stale` refusal means that the holder's newest root is not the one we expected, so another copy of this node may
   * have written. The holder is checked at once, so that this node stands down before it writes anything else.
   */
  async #checkIfStale(request: Promise<void>, signal: AbortSignal): Promise<void> {
    await request.catch(async (error: unknown) => {
      if (error instanceof Refusal && error.code === 'stale') await this.#check(signal);
      throw error;
    });
  }

  /** Undeletes one batch. The work that it announces brings the courier back for the next. */
  async #undeleteShards(batch: PlacedCopy[], signal: AbortSignal): Promise<void> {
    if (batch.length === 0) return;
    await this.#checkIfStale(this.holder.undelete(namesOf(batch), signal), signal);
    await this.#confirmUndeleted(batch, signal);
    this.member.record.info = await this.holder.info(signal);
    await this.#inventory.map.save();
    this.#inventory.announceWork();
  }

  /** Deletes one batch, and only if the holder has our current root: an older root may still need the shards. */
  async #deleteShards(batch: PlacedCopy[], signal: AbortSignal): Promise<void> {
    const root = this.parts.publisher.current;
    if (batch.length === 0 || !root || root.id !== this.#newestRoot?.id) return;
    const { map } = this.#inventory;
    // A repair may take a marked layout back into use at any moment. It must not count on shards that are about to go.
    for (const { placement, copy } of batch)
      if (copy.state === 'live') map.setCopy(placement, this.id, copy.index, 'deleted');
    await map.watching(this.id, async (changed) => {
      const names = namesOf(batch);
      await this.#checkIfStale(this.holder.delete(names, root.id, signal), signal);
      // If one was sent again meanwhile, only the holder's list can say which of the two came last.
      if (names.some((name) => changed.has(name))) this.recheck();
      for (const { placement, copy } of batch) map.setCopy(placement, this.id, copy.index, undefined);
    });
    this.member.record.info = await this.holder.info(signal);
    // While more is to come, each holder's answer would write the same layouts again. A crash costs only a comparison of lists.
    if (batch.length < LIMITS.namesInRequest) await map.save();
    this.#inventory.announceWork();
  }

  /**
   * An undelete may come after the delete delay is over, so only the holder's list says which shards are back. All are
   * recorded as deleted first, and `reconcile` makes those live that the holder lists as live.
   */
  async #confirmUndeleted(batch: PlacedCopy[], signal: AbortSignal): Promise<void> {
    const { map } = this.#inventory;
    for (const { placement, copy } of batch) map.setCopy(placement, this.id, copy.index, 'deleted');
    await reconcile(this.#inventory, this.member, this.holder, signal);
    for (const { placement, copy } of batch) {
      const current = placement.copies.find(({ holder, index }) => holder === this.id && index === copy.index);
      if (current?.state === 'deleted') throw new Refusal('failed', 'It does not undelete shards.');
    }
  }
}
