import { ensure } from '../../src/base/collections.js';

const strengthOf = ({ canLose, lost }) => canLose - lost.size;

/**
 * What the user has been told of each snapshot, and what has been lost since. A promise has the `canLose` of its time,
 * the devices that were `lost` as a whole, and for each pack the devices that have `harmed` a shard of it.
 */
export class Promises {
  /** By snapshot: its last promise, and the earlier ones that were stronger. */
  #bySnapshot = new Map();

  constructor(private readonly archive) {}

  get snapshots() {
    return [...this.#bySnapshot.keys()];
  }

  of(id) {
    return this.#bySnapshot.get(id) ?? [];
  }

  get #all() {
    return new Set([...this.#bySnapshot.values()].flat());
  }

  /**
   * A `protected` takes the place of all earlier promises. A `degraded` is to pass, so it leaves the stronger ones.
   * @param lost The holders that the owner may have counted, though they were lost already.
   * @param hidden The same for single shards and roots, as pairs of a holder and an item of the archive.
   */
  make({ history: snapshots, protection, canLose }, lost, hidden) {
    const promise = { canLose, lost: new Set(lost.map(({ device }) => device)), harmed: new Map() };
    for (const [holder, item] of hidden) noteHarm(promise, holder, item);
    for (const id of snapshots)
      this.#bySnapshot.set(id, [
        ...this.of(id).filter((each) => protection === 'degraded' && strengthOf(each) > strengthOf(promise)),
        promise,
      ]);
  }

  drop(id) {
    this.#bySnapshot.delete(id);
  }

  clear() {
    this.#bySnapshot.clear();
  }

  countAsLost({ device }) {
    for (const { lost } of this.#all) lost.add(device);
  }

  countAsHarmed(holder, item) {
    for (const promise of this.#all) noteHarm(promise, holder, item);
  }

  /** The snapshots that must come back even if every shard at these holders, and at the harmed ones, is out of reach. */
  owedWithout(holders) {
    const holds = ({ canLose, lost, harmed }) =>
      new Set([
        ...lost,
        ...[...harmed.values()].flatMap((devices) => [...devices]),
        ...holders.map(({ device }) => device),
      ]).size <= canLose;
    return this.snapshots.filter((id) => this.of(id).some(holds));
  }

  /**
   * For `marginsIn`: how many of the losses that the promise allows have been used up for a chunk. A lost shard counts
   * only for the chunks of its pack, and a lost root only where a recovery would not get the newest one.
   */
  creditOf({ lost, harmed }, newestRoot) {
    const lostShards = new Map();
    for (const [pack, devices] of harmed)
      for (const chunk of this.archive.chunksOf(pack)) ensure(lostShards, chunk, () => []).push(...devices);
    return (chunk, root) => {
      const ofShards = (lostShards.get(chunk) ?? []).filter((device) => !lost.has(device));
      const ofRoots = root === newestRoot ? [] : [...(harmed.get('root') ?? [])];
      return (
        lost.size + ofShards.length + ofRoots.filter((device) => !lost.has(device) && !ofShards.includes(device)).length
      );
    };
  }
}

function noteHarm({ harmed }, { device }, { layout }) {
  ensure(harmed, layout?.pack ?? 'root', () => new Set()).add(device);
}
