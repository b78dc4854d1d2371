import { ensure } from '../../src/base/collections.js';

/** What a path below `held/OWNER` is, by docs/format.md. */
export function parseHeldPath(path) {
  const [, shard] = /\/[0-9a-f]{2}\/([0-9a-f]{32}\.\d+)$/.exec(path) ?? [];
  const [, root] = /\/roots\/\d+-([0-9a-f]{32})~-?\d+$/.exec(path) ?? [];
  return { shard, root };
}

/** What each holder has of the owner's, and what it has lost without the owner having been shown. */
export class Holdings {
  /** For each holder, the archive's shards and roots that it lost, each with whether the owner has been shown. */
  #losses = new Map();

  constructor(
    private readonly archive,
    private readonly ownerId,
  ) {}

  filesOf(holder) {
    return holder.drive.filesBelow(`held/${this.ownerId}`);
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
    return split(this.#intactAt(holder));
  }

  /** The most that the owner may believe: what is there, and what it has no way to know is not. */
  credible(holder) {
    return split([...new Set([...this.#intactAt(holder), ...this.hiddenAt(holder)])]);
  }

  hiddenAt(holder) {
    return [...this.#lossesAt(holder)].flatMap(([item, { isShown }]) => (isShown ? [] : item));
  }

  /** Runs `harm`, and notes what it cost. */
  async suffer(holder, harm) {
    const before = this.#intactAt(holder);
    await harm();
    const after = new Set(this.#intactAt(holder));
    for (const item of before) if (!after.has(item)) this.lose(holder, item);
  }

  lose(holder, item) {
    this.#lossesAt(holder).set(item, { isShown: false });
  }

  /** The holder has it again, or the owner has deleted it. */
  settle(holder, item) {
    this.#lossesAt(holder).delete(item);
  }

  /** Returns a function that marks the holder's losses up to now as shown to the owner. */
  prepareToShow(holder) {
    const losses = [...this.#lossesAt(holder).values()];
    return () => losses.forEach((loss) => (loss.isShown = true));
  }

  /** The owner has lost its notes. */
  hideAll() {
    for (const losses of this.#losses.values()) for (const loss of losses.values()) loss.isShown = false;
  }

  #lossesAt(holder) {
    return ensure(this.#losses, holder, () => new Map());
  }
}

const split = (items) => ({
  shards: items.filter(({ layout }) => layout),
  roots: items.filter(({ layout }) => !layout),
});
