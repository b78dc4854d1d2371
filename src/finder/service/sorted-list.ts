/** A place in an order. The id breaks ties. */
export interface Position<V> {
  value: V;
  id: string;
}

/** Items in the order of one value, for ranges and for paging. */
export class SortedList<T extends { id: string; slot: number }, V extends number | string = number> {
  #items: T[] = [];
  #slots: number[] = [];

  constructor(readonly keyOf: (item: T) => V) {}

  get items(): readonly T[] {
    return this.#items;
  }

  /** The items' slots, side by side in memory. */
  get slots(): readonly number[] {
    return this.#slots;
  }

  /** Below 0 if the item comes before the position. */
  #compare(item: T, value: V, id: string): number {
    const own = this.keyOf(item);
    return own !== value ? (own < value ? -1 : 1) : item.id === id ? 0 : item.id < id ? -1 : 1;
  }

  readonly #order = (a: T, b: T): number => this.#compare(a, this.keyOf(b), b.id);

  /** How many items come before a position. Without an id, before all of that value. */
  countBefore(value: V, id = ''): number {
    let low = 0;
    let high = this.#items.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#compare(this.#items[middle]!, value, id) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** How many items have this value or a lower one. */
  countUpTo(value: V): number {
    return this.countBefore(value, '\uffff');
  }

  load(items: T[]): void {
    this.#items = items.toSorted(this.#order);
    this.#slots = this.#items.map(({ slot }) => slot);
  }

  add(item: T): void {
    const at = this.countBefore(this.keyOf(item), item.id);
    this.#items.splice(at, 0, item);
    this.#slots.splice(at, 0, item.slot);
  }

  remove(item: T): void {
    const at = this.countBefore(this.keyOf(item), item.id);
    if (this.#items[at]?.id !== item.id) return;
    this.#items.splice(at, 1);
    this.#slots.splice(at, 1);
  }
}
