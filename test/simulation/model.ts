import { HOUR, SECOND } from '../../src/base/clock.js';
import { sum } from '../../src/base/collections.js';
import { Archive } from './archive.js';
import { checkCheckpointsOf } from './checkpoints.js';
import { claimsOf } from './claims.js';
import { Contacts } from './contacts.js';
import { Holdings, parseHeldPath } from './holdings.js';
import { byAge, marginsIn } from './margin.js';
import { Promises } from './promises.js';
import { rehearse } from './rehearsal.js';
import { short, Violation } from './violation.js';
import { Writers } from './writers.js';

/** The default of `notify.delay`. */
const NOTIFY_DELAY_MS = HOUR;
/** A claim that has been tried, and whose holders and kit are as they were, is tried again with this chance. */
const RETRY_CHANCE = 0.03;

/** Judges the owner by the disks, by its own record of what the user saved, and by what the user was told. */
export class Model {
  /** By snapshot: the files as they were when it was made. */
  saved = new Map();
  pinned = new Set();
  removed = new Set();
  /** The holders that were out of reach at the last audit, and have been since. */
  missedAudit = new Set();
  /** A thief has the machine. Nothing is owed until the user has gone back to a date before that. */
  isSuspended = false;
  /** The order of every snapshot that a root has named. */
  #sequence = new Map();
  /** By holder: the roots that it had when the owner last asked it. */
  #shownRoots = new Map();
  /** The holders that had failed at the last count. */
  #counted = new Set();
  #tried = new Set();
  #cancelCheck;

  constructor(readonly world) {
    this.archive = new Archive(world.owner.key.identity);
    this.promises = new Promises(this.archive);
    this.holdings = new Holdings(
      this.archive,
      (holder, item) => this.isSuspended || this.promises.countAsHarmed(holder, item),
    );
    this.contacts = new Contacts(world);
    this.writers = new Writers(this.archive);
    this.writers.putInCharge(world.owner);
  }

  onWritten(device, path, bytes) {
    const { archive, holdings, writers, world } = this;
    if (path === 'writer.json' && device.isOwner) writers.noteWriterFile(device, bytes);
    const holder = world.holders.find((each) => each.device === device && path.startsWith(`${each.store}/`));
    const { shard, root } = parseHeldPath(path);
    if (!holder || !(shard ?? root)) return;
    if (shard) archive.addShard(shard, bytes);
    else if (archive.addRoot(root, bytes)) this.checkAtOnce();
    if (root) writers.checkArrival(holder, root, holdings.real(holder).roots);
    holdings.settle(holder, shard ? archive.shards.get(shard) : archive.roots.get(root));
  }

  /** The user's files at a backup, and what the holders have of that snapshot, must agree, whichever is known first. */
  noteSaved(id, tree) {
    if ((this.saved.get(id) ?? tree) === tree) this.saved.set(id, tree);
    else throw new Violation('exact', `snapshot ${short(id)} does not hold the files that were saved`);
  }

  /** Returns a function that notes that the owner has seen the roots which the holder has now. */
  prepareToShowRoots(holder) {
    const { roots } = this.holdings.real(holder);
    return () => this.#shownRoots.set(holder, roots);
  }

  isHiddenRival(holder, root) {
    return this.writers.isRival(root) && !this.#shownRoots.get(holder)?.includes(root);
  }

  /** Each holder that has failed since the last count uses up one of the losses that the promises allow. */
  countTroubled() {
    this.contacts.note();
    if (this.isSuspended) return;
    const failed = this.#failed();
    for (const holder of failed) if (!this.#counted.has(holder)) this.promises.countAsLost(holder);
    this.#counted = new Set(failed);
  }

  /** The holders that the owner cannot wholly rely on at this moment. */
  troubled() {
    const isHarmed = (holder) => holder.lie || this.holdings.hiddenAt(holder).length > 0;
    return [...new Set([...this.#failed(), ...this.#absent(), ...this.world.peers().filter(isHarmed)])];
  }

  #absent() {
    return this.world.peers().filter((holder) => !this.contacts.isInReach(holder));
  }

  /** The holders that are gone, that the owner may have given up, or that another copy of it has taken. */
  #failed() {
    const { holdings, contacts, writers } = this;
    return this.world
      .peers()
      .filter(
        (holder) =>
          holdings.isGone(holder) ||
          contacts.maySeemOverdue(holder) ||
          holdings.real(holder).roots.some(writers.isRival),
      );
  }

  /** The holders on whose word the owner may make a claim. */
  #believed() {
    const { holdings, contacts, world } = this;
    return world
      .peers()
      .filter((holder) => !holdings.isKnownToBeGone(holder) && !contacts.isSilentFor(holder, world.plan.repairAfterMs));
  }

  /** The owner has lost its cache, or is a new machine. */
  noteLostNotes(hasOldNotes = false) {
    this.contacts.noteLostNotes();
    this.holdings.hideAll(hasOldNotes);
    this.missedAudit.clear();
    this.#shownRoots.clear();
  }

  /** The snapshots that must come back now. */
  owed() {
    this.countTroubled();
    return this.promises.owedWithout(this.troubled());
  }

  /** @param report The owner's `status` at this moment, if it runs, with the ids of its `history`. */
  async check(report) {
    await this.readNewRoots();
    this.countTroubled();
    this.#checkQuotas();
    if (this.isSuspended) return;
    if (report) await this.#judge(report);
    await this.#checkPromises();
    this.world.totals.checks++;
  }

  async #judge(report) {
    const { world, holdings, contacts } = this;
    const { protection, canLose, history, verdict } = report;
    this.#noteWhatWasHeard();
    const believed = this.#believed();
    if (protection === 'protected' || (protection === 'degraded' && !report.summary.startsWith('In doubt'))) {
      await this.#checkMargin('canLose', `${protection} and ${canLose}`, believed, history, canLose);
      // A retirement that is under way may cost margin, as the user asked.
      const lost = [...this.#failed().filter((holder) => believed.includes(holder)), ...world.retiring()];
      const hidden = believed.flatMap((holder) => holdings.hiddenAt(holder).map((item) => [holder, item]));
      this.promises.make(report, lost, hidden);
    }
    if (report.canRestoreNow) {
      const answering = believed.filter((holder) => contacts.seemsInReach(holder));
      await this.#checkShards('that it can restore now', answering, history);
    }
    if (verdict?.level === 'safe') {
      const heard = believed.filter(
        (holder) => !this.missedAudit.has(holder) && !contacts.isSilentFor(holder, NOTIFY_DELAY_MS),
      );
      await this.#checkShards('safe', heard, history);
      world.totals.safeReports++;
    }
    for (const claim of claimsOf(report)) if (this.#isWorthTrying(claim, believed)) await rehearse(world, claim);
  }

  #noteWhatWasHeard() {
    const { owner, network } = this.world;
    for (const holder of this.world.peers()) {
      if (this.contacts.seemsInReach(holder)) this.missedAudit.delete(holder);
      const hasTold = network.areLinked(owner, holder, SECOND) && owner.drive.freeBytes === Infinity;
      if (hasTold || owner.drive.at('peers.json').includes(`"${holder.address}"`)) holder.unannouncedConfig = undefined;
    }
  }

  /** A rehearsal costs as much as several steps, so it is sure only when the claim, the kit or the holders are new. */
  #isWorthTrying({ snapshot, ...claim }, believed) {
    const { kitWays, address, random } = this.world;
    const holders = believed.map((holder) => [holder.name, holder.site, holder.address, !holder.unannouncedConfig]);
    const key = JSON.stringify([claim, !snapshot, kitWays, address, holders]);
    const isNew = !this.#tried.has(key);
    this.#tried.add(key);
    return isNew || random.chance(RETRY_CHANCE);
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
      if (this.writers.isRival(root) || this.isSuspended) continue;
      await checkCheckpointsOf(this.world, root);
      this.noteRetention(root);
    }
  }

  /** A promise ends with the first root that lacks its snapshot, if the user or retention was free to remove that. */
  noteRetention(root = this.#newestRoot()) {
    for (const id of this.promises.snapshots)
      if (!root.catalog.snapshots.has(id) && this.mayGo(id)) this.promises.drop(id);
  }

  /** By what the holders under contract really have. */
  marginAtPeers(id) {
    return marginsIn(
      this.world.peers().map((holder) => this.holdings.real(holder)),
      this.archive,
    )(id);
  }

  /** Whether there has been a later snapshot, which may have been removed since. */
  wasFollowed(id) {
    return (
      [...this.#sequence.values()].some((seq) => seq > this.#sequence.get(id)) ||
      [...this.removed].some((each) => !this.#sequence.has(each))
    );
  }

  /** The user removed it, or retention may have. */
  mayGo(id) {
    const later = [...this.#sequence.values()].filter((seq) => seq > this.#sequence.get(id));
    return this.removed.has(id) || (!this.pinned.has(id) && later.length >= this.world.plan.keepLast);
  }

  #credible(holder) {
    const holding = this.holdings.credible(holder);
    return { ...holding, roots: holding.roots.filter((root) => !this.isHiddenRival(holder, root)) };
  }

  async #checkMargin(check, said, holders, snapshots, least) {
    // To put back a lost root, of a history that the user has left, would speak against a claim that the disks bear out.
    const realMarginOf = marginsIn(
      holders.map((holder) => this.holdings.real(holder)),
      this.archive,
    );
    const inDoubt = [];
    for (const id of snapshots) if ((await realMarginOf(id)) < least) inDoubt.push(id);
    await this.#requireMargin(
      check,
      said,
      holders.map((holder) => this.#credible(holder)),
      inDoubt,
      least,
    );
  }

  /** The owner has the root itself, so for a restore these holders need only have the shards. */
  async #checkShards(said, holders, snapshots) {
    // A newer one may have burnt with the machine before, without having reached any holder that is left.
    const { head } = JSON.parse(this.world.owner.drive.at('writer.json'));
    const isOwners = (root) => root.head.catalog.join() === head?.catalog.join();
    const root = this.#newestRoot(isOwners) ?? this.#newestRoot();
    const holdings = holders.map((holder) => ({ ...this.#credible(holder), roots: [root] }));
    await this.#requireMargin(
      'verdict',
      said,
      holdings,
      snapshots.filter((id) => root.catalog.snapshots.has(id)),
      0,
    );
  }

  async #requireMargin(check, said, holdings, snapshots, least) {
    const marginOf = marginsIn(holdings, this.archive);
    for (const id of snapshots) {
      const margin = await marginOf(id);
      if (margin < least)
        throw new Violation(
          check,
          `the owner says ${said}, and could know that the margin of snapshot ${short(id)} is ${margin}`,
        );
    }
  }

  #newestRoot(isWanted = () => true) {
    return [...this.archive.roots.values()]
      .filter((root) => !this.writers.isRival(root) && isWanted(root))
      .sort(byAge)
      .at(-1);
  }

  /** The user accepts the loss of what the disks cannot bring back. Up to now, each such loss had to have its cause. */
  async acceptLoss() {
    await this.check();
    const marginOf = marginsIn(
      this.world.holders.map((holder) => this.holdings.real(holder)),
      this.archive,
    );
    for (const id of this.promises.snapshots) if ((await marginOf(id)) < 0) this.promises.drop(id);
    this.archive.hasPhantoms = true;
  }

  async #checkPromises() {
    const { promises, holdings, writers, world } = this;
    // A recovery takes a holder's newest root. Where that is another copy's, the earlier ones there lead nowhere.
    const own = (holding) => {
      const newest = holding.roots.toSorted(byAge).at(-1);
      const isTaken = newest && writers.isRival(newest);
      return { ...holding, roots: isTaken ? [] : holding.roots.filter((root) => !writers.isRival(root)) };
    };
    const marginOf = marginsIn(
      world.holders.map((holder) => own(holdings.real(holder))),
      this.archive,
    );
    const newestRoot = this.#newestRoot();
    for (const id of promises.snapshots) {
      for (const promise of promises.of(id).filter(({ canLose, lost }) => lost.size <= canLose)) {
        const margin = await marginOf(id, promises.creditOf(promise, newestRoot));
        world.totals.snapshotsChecked++;
        if (margin >= promise.canLose) continue;
        const lost = [...promise.lost].map(({ name }) => name).join(' ') || 'none';
        throw new Violation(
          'comes back',
          `snapshot ${short(id)} was to survive ${promise.canLose} losses, and with those that it has had (${lost}) survives ${margin}`,
        );
      }
    }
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
