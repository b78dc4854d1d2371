import { ensure } from '../../src/base/collections.js';

/** What a path below a holder's store is, by docs/format.md. */
export function parseHeldPath(path) {
  const [, shard] = /\/[0-9a-f]{2}\/([0-9a-f]{32}\.\d+)$/.exec(path) ?? [];
  const [, root] = /\/roots\/\d+-([0-9a-f]{32})~-?\d+$/.exec(path) ?? [];
  return { shard, root };
}

/**
 * What each holder has of the owner's, and what it has lost while the owner had no way to know. No owner can answer
 * for a disk that was erased a second ago, so its claims are judged with exactly those shards put back, one by one.
 */
export class Holdings {
  /** For each holder, the archive's shards and roots that it lost, each with whether the owner has been shown. */
  #losses = new Map();
  /** For each holder that is gone as a whole: a copy of its `drive` from before, and whether the owner has been shown. */
  #ends = new Map();

  /** @param onLoss Told of each shard or root that a holder loses. */
  constructor(
    private readonly archive,
    private readonly onLoss,
  ) {}

  filesOf(holder) {
    const files = holder.drive.filesBelow(holder.store);
    for (const note of ['holder.json', 'sizes.json']) files.delete(`${holder.store}/${note}`);
    return files;
  }

  /** The shards and roots on its disk that are whole and not deleted. */
  #intactAt(holder) {
    const intact = [];
    for (const [path, bytes] of this.filesOf(holder)) {
      const { shard, root } = parseHeldPath(path);
      const item = shard ? this.archive.shards.get(shard) : this.archive.roots.get(root);
      if (item && (item.bytes === bytes || item.bytes.equals(bytes))) intact.push(item);
    }
    return intact;
  }

  /** The shards that lie on its disk, by name, and are not as they were sent. */
  damagedAt(holder) {
    const shards = [...this.filesOf(holder)].map(([path, bytes]) => [parseHeldPath(path).shard, bytes]);
    return new Map(shards.filter(([name, bytes]) => name && !this.archive.shards.get(name).bytes.equals(bytes)));
  }

  real(holder) {
    return split(holder, this.#intactAt(holder));
  }

  /** The most that the owner may believe: what is there, and what it has no way to know is not. */
  credible(holder) {
    return split(holder, [...new Set([...this.#intactAt(holder), ...this.hiddenAt(holder)])]);
  }

  hiddenAt(holder) {
    if (this.isKnownToBeGone(holder)) return [];
    return [...this.#lossesAt(holder)].flatMap(([item, { isShown }]) => (isShown ? [] : item));
  }

  /** Runs `harm`, and notes what it cost these holders. */
  async suffer(holders, harm) {
    const before = holders.map((holder) => this.#intactAt(holder));
    await harm();
    for (const [at, holder] of holders.entries()) {
      const after = new Set(this.#intactAt(holder));
      for (const item of before[at]) if (!after.has(item)) this.lose(holder, item);
    }
  }

  lose(holder, item) {
    this.#lossesAt(holder).set(item, { isShown: false });
    this.onLoss(holder, item);
  }

  /** The holder has it again, or the owner has deleted it. */
  settle(holder, item) {
    this.#lossesAt(holder).delete(item);
  }

  /** Call this just before a holder is destroyed, is erased, or ends its contract. */
  noteEnd(holder) {
    if (!this.#ends.has(holder)) this.#ends.set(holder, { drive: holder.drive.copy(), isShown: false });
  }

  isGone(holder) {
    return this.#ends.has(holder);
  }

  isKnownToBeGone(holder) {
    return this.#ends.get(holder)?.isShown ?? false;
  }

  /** The disk of a holder that is gone, as the owner may still believe it to be. */
  driveBeforeEnd(holder) {
    return this.isKnownToBeGone(holder) ? undefined : this.#ends.get(holder)?.drive;
  }

  showEnd(holder) {
    this.#ends.get(holder).isShown = true;
  }

  /**
   * Returns a function that marks the holder's losses up to now as shown to the owner.
   * @param byListAlone Only those that a list of its files gives away.
   */
  prepareToShow(holder, byListAlone = false) {
    const damaged = this.damagedAt(holder);
    const isListed = (item) => holder.lie === 'pretends' || !item.layout || damaged.has(item.name);
    const losses = [...this.#lossesAt(holder)].filter(([item]) => !byListAlone || !isListed(item));
    return () => losses.forEach(([, loss]) => (loss.isShown = true));
  }

  /**
   * The owner has lost its notes, and may take a damaged shard for a good one again.
   * @param hasOldNotes It has an old copy of them, in which holders that are gone were still there.
   */
  hideAll(hasOldNotes) {
    for (const losses of this.#losses.values()) for (const loss of losses.values()) loss.isShown = false;
    for (const end of this.#ends.values()) end.isShown = !hasOldNotes;
  }

  #lossesAt(holder) {
    return ensure(this.#losses, holder, () => new Map());
  }
}

const split = ({ device }, items) => ({
  device,
  shards: items.filter(({ layout }) => layout),
  roots: items.filter(({ layout }) => !layout),
});
