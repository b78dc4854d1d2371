function apply(values, batch) {
  for (const { type, key, value } of batch) {
    if (type === 'put') values.set(key, value);
    else values.delete(key);
  }
}

/** What a Level database holds. As with Level's log, a power cut drops the unsynced batches from some point on. */
export class KeyValueLog {
  #synced;
  #unsynced = [];

  constructor(public values = new Map()) {
    this.#synced = new Map(values);
  }

  write(batch, durable) {
    apply(this.values, batch);
    this.#unsynced.push(batch);
    if (durable) this.#keep(Infinity);
  }

  /** Returns how many batches were dropped. */
  cutPower(random) {
    this.#keep(random.chance(0.5) ? 0 : random.between(0, this.#unsynced.length));
    this.values = new Map(this.#synced);
    return this.#unsynced.splice(0).length;
  }

  #keep(count) {
    for (const batch of this.#unsynced.splice(0, count)) apply(this.#synced, batch);
  }
}
