import { MINUTE } from '../../src/base/clock.js';
import { sum } from '../../src/base/collections.js';
import { Archive } from './archive.js';
import { Holdings, parseHeldPath } from './holdings.js';
import { marginsIn } from './margin.js';
import { short, Violation } from './violation.js';
import { Writers } from './writers.js';

/**
 * Judges the owner by the disks, by its own record of what the user saved, and by what the user was told. It asks the
 * node nothing.
 */
export class Model {
  /** By snapshot: the files as they were when it was made. */
  saved = new Map();
  /** By snapshot that was reported protected: the `canLose` then, and the holders that have been `lost` since. */
  promises = new Map();
  pinned = new Set();
  removed = new Set();
  /** The order of every snapshot that a root has named. */
  #sequence = new Map();
  /** By holder: since when, by the owner's clock, the owner has been running and has missed it. */
  #missedSince = new Map();
  /** By holder: when, by the owner's clock, it was last in reach. */
  #reachedAt = new Map();
  #cancelCheck;

  constructor(private readonly world) {
    const { identity } = world.owner.key;
    this.archive = new Archive(identity);
    this.holdings = new Holdings(this.archive, identity.fingerprint);
    this.writers = new Writers(this.archive);
    this.writers.putInCharge(world.owner);
  }

  onWritten(machine, path, bytes) {
    const { archive, holdings, writers, world } = this;
    if (path === 'writer.json') writers.noteWriterFile(machine, bytes);
    if (!path.startsWith(`held/${world.owner.id}/`)) return;
    const { shard, root } = parseHeldPath(path);
    if (shard) archive.addShard(shard, bytes);
    else if (archive.addRoot(root, bytes)) this.checkAtOnce();
    if (root) writers.checkArrival(machine, root, holdings.real(machine).roots);
    holdings.settle(machine, shard ? archive.shards.get(shard) : archive.roots.get(root));
  }

  /** The user's files at a backup, and what the holders have of that snapshot, must agree, whichever is known first. */
  noteSaved(id, tree) {
    if ((this.saved.get(id) ?? tree) === tree) this.saved.set(id, tree);
    else throw new Violation('exact', `snapshot ${short(id)} does not hold the files that were saved`);
  }

  /** From now on the holder counts among those that a promise allows to be lost. */
  countAsLost(holder) {
    for (const { lost } of this.promises.values()) lost.add(holder);
  }

  /** Counts the holders that have failed, or that the owner may have given up by now. */
  countTroubled() {
    const absent = this.#absent();
    for (const holder of this.world.peers())
      if (!absent.includes(holder) && this.world.owner.node) this.#reachedAt.set(holder, this.world.owner.now());
    for (const holder of this.#failed()) this.countAsLost(holder);
  }

  /** The holders that the owner cannot rely on at this moment. */
  troubled() {
    return [...new Set([...this.#failed(), ...this.#absent()])];
  }

  #absent() {
    const { owner, network } = this.world;
    return this.world.peers().filter((holder) => (owner.node ? !network.areLinked(owner, holder) : !holder.node));
  }

  #failed() {
    const { owner, holders, plan } = this.world;
    const [peers, absent] = [this.world.peers(), this.#absent()];
    const isOverdue = (holder) => !(Math.abs(owner.now() - this.#reachedAt.get(holder)) < plan.repairAfterMs);
    return holders.filter(
      (holder) =>
        holder.lie ||
        (peers.includes(holder) &&
          ((absent.includes(holder) && (holder.isDestroyed || holder.hasLeft || isOverdue(holder))) ||
            this.holdings.hiddenAt(holder).length > 0 ||
            this.holdings.real(holder).roots.some(this.writers.isRival))),
    );
  }

  /** The owner has lost its notes, or has old ones. Whoever is absent now may seem to have been for any time. */
  forgetMeetings() {
    this.#reachedAt.clear();
  }

  /** What the owner's cache knew may be gone. A power cut spares the marks on shards, which are synced. */
  forgetAbsences() {
    this.#missedSince.clear();
  }

  /** The snapshots that must come back now. */
  owed() {
    this.countTroubled();
    const absent = this.#absent();
    return [...this.promises].flatMap(([id, { canLose, lost }]) =>
      new Set([...lost, ...absent]).size <= canLose ? id : [],
    );
  }

  /** @param report What the owner says at this moment, if it runs: `protection`, `canLose` and `snapshots`. */
  async check(report) {
    await this.readNewRoots();
    this.countTroubled();
    this.#checkQuotas();
    if (report) this.#noteAbsences();
    if (report?.protection === 'protected' || report?.protection === 'degraded') await this.#checkCanLose(report);
    if (report?.protection === 'protected') {
      // A retirement that is under way may cost margin, as the user asked.
      const lost = [...this.#failed(), ...this.world.retiring()];
      for (const id of report.snapshots) this.promises.set(id, { canLose: report.canLose, lost: new Set(lost) });
      this.world.totals.protectedReports++;
    }
    await this.#checkPromises();
    this.world.totals.checks++;
  }

  /** A new root or a deletion may do harm that is mended before the step ends, unless the power fails just then. */
  checkAtOnce() {
    const { timeline, owner } = this.world;
    this.#cancelCheck?.();
    this.#cancelCheck = timeline.after(0, {}, () => this.check().catch((error) => this.world.noteError(owner, error)));
  }

  async readNewRoots() {
    for (const root of await this.archive.openNewRoots()) {
      for (const snapshot of root.catalog.snapshots.values()) {
        this.#sequence.set(snapshot.id, snapshot.seq);
        const contents = await this.archive.contentsOf(snapshot);
        if (contents) this.noteSaved(snapshot.id, contents.tree);
      }
      if (this.writers.isRival(root)) continue;
      for (const id of this.promises.keys())
        if (!root.catalog.snapshots.has(id) && this.mayGo(id)) this.promises.delete(id);
    }
  }

  /** The user removed it, or retention may have. */
  mayGo(id) {
    const later = [...this.#sequence.values()].filter((seq) => seq > this.#sequence.get(id));
    return this.removed.has(id) || (!this.pinned.has(id) && later.length >= this.world.plan.keepLast);
  }

  #margins(holders, view) {
    const own = ({ shards, roots }) => ({ shards, roots: roots.filter((root) => !this.writers.isRival(root)) });
    return marginsIn(
      holders.map((holder) => own(this.holdings[view](holder))),
      this.archive,
    );
  }

  async #checkPromises() {
    const marginOf = this.#margins(this.world.holders, 'real');
    for (const [id, { canLose, lost }] of [...this.promises]) {
      if (lost.size > canLose) continue;
      const margin = await marginOf(id);
      this.world.totals.snapshotsChecked++;
      if (margin >= canLose - lost.size) continue;
      const state = margin < 0 ? 'does not come back' : `can lose only ${margin} more`;
      throw new Violation(
        'comes back',
        `snapshot ${short(id)} was protected against ${canLose} losses, has had ${lost.size}, and ${state}`,
      );
    }
  }

  async #checkCanLose({ protection, canLose, snapshots }) {
    const marginOf = this.#margins(this.world.peers(), 'credible');
    for (const id of snapshots) {
      const margin = await marginOf(id);
      if (margin >= canLose) continue;
      throw new Violation(
        'canLose',
        `the owner says ${protection} and ${canLose}, and could know that it is ${margin} for snapshot ${short(id)}`,
      );
    }
  }

  /** The owner may trust a silent holder for `repair.after`, and while no other answers either. */
  #noteAbsences() {
    const { owner, network, plan } = this.world;
    const missed = this.world.peers().filter((holder) => !network.areLinked(owner, holder));
    // It takes a while to notice that a link has gone silent.
    const isNoticed = (holder) => !network.seemsLinked(owner, holder);
    const now = owner.now();
    const since = (holder) => Math.min(now, this.#missedSince.get(holder) ?? now);
    const counted = missed.length < this.world.peers().length ? missed.filter(isNoticed) : [];
    this.#missedSince = new Map(counted.map((holder) => [holder, since(holder)]));
    for (const holder of counted)
      if (holder.isDestroyed && now - since(holder) > plan.repairAfterMs + MINUTE)
        this.holdings.prepareToShow(holder)();
  }

  /** A holder never refuses a root for lack of room, and has it before it drops the last. Those two may go beyond. */
  #checkQuotas() {
    const { owner, holders, plan } = this.world;
    const isFinished = ([path]) => !path.includes('/.writing-');
    const bytesOf = (files) => sum([...files].filter(isFinished), ([, bytes]) => bytes.length);
    for (const holder of holders) {
      const files = this.holdings.filesOf(holder);
      const roots = [...files].filter(([path]) => parseHeldPath(path).root);
      const bytes = bytesOf(files) - bytesOf(roots.sort(([, a], [, b]) => b.length - a.length).slice(0, 2));
      if (bytes > holder.quotaBytes)
        throw new Violation('quota', `${holder.name} holds ${bytes} bytes, and gave ${holder.quotaBytes}`);
    }
    const queuedBytes = bytesOf(owner.drive.filesBelow('outbox'));
    if (queuedBytes > plan.outboxBytes)
      throw new Violation('quota', `the outbox holds ${queuedBytes} bytes, and may hold ${plan.outboxBytes}`);
  }
}
