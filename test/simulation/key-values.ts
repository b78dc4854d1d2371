/** How far back a hole may lie. */
const RECENT_BATCHES = 20;
const HOLE_CHANCE = 0.1;

function apply(values, { batch }) {
  for (const { type, key, value } of batch) {
    if (type === 'put') values.set(key, value);
    else values.delete(key);
  }
}

/**
 * What a Level database holds. As with Level's log, a power cut drops the unsynced batches from some point on. Level does
 * not sync a log that it closes, so now and then the cut also drops a run of earlier batches, and leaves a hole.
 */
export class KeyValueLog {
  /** A power cut has left a hole. The owner can only throw such a cache away. */
  hasHole = false;
  #settled;
  #recent = [];

  constructor(public values = new Map()) {
    this.#settled = new Map(values);
  }

  write(batch, durable) {
    apply(this.values, { batch });
    this.#recent.push({ batch, durable });
    while (this.#firstUnsynced() > RECENT_BATCHES) apply(this.#settled, this.#recent.shift());
  }

  /** Returns how many batches were dropped. */
  cutPower(random) {
    const recent = this.#recent.splice(0);
    const synced = this.#firstUnsynced(recent);
    const kept = recent.slice(0, random.chance(0.5) ? synced : random.between(synced, recent.length));
    if (random.chance(HOLE_CHANCE)) this.#makeHole(kept, random);
    for (const each of kept) apply(this.#settled, each);
    this.values = new Map(this.#settled);
    return recent.length - kept.length;
  }

  #firstUnsynced(batches = this.#recent) {
    return batches.findLastIndex(({ durable }) => durable) + 1;
  }

  #makeHole(batches, random) {
    const isDroppable = (at) => at < batches.length - 1 && !batches[at].durable;
    const start = random.pick([...batches.keys()].filter(isDroppable));
    if (start === undefined) return;
    do batches.splice(start, 1);
    while (isDroppable(start) && random.chance(0.5));
    this.hasHole = true;
  }
}
