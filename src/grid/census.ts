import { Column, IdTable, NO_ROW } from '../base/id-table.js';
import type { PackId } from '../base/ids.js';
import type { PackKind } from '../base/pack-store.js';

/**
 * Packs that are stored alike: they are needed as the same kind, and their layouts have the same codes and marks, and copies
 * at the same holders in the same states. What is true of one pack's margins is true of them all, so a question about the
 * whole backup is put to one pack of each group. Their sizes, and their shards on this machine, may differ.
 */
export interface PackGroup {
  /** Undefined if they are not needed. */
  readonly kind: PackKind | undefined;
  /** They have a layout that is marked for deletion, or a copy that is not live. */
  readonly needsCleanUp: boolean;
  readonly size: number;
  /** The size of all of them, before coding. A pack with no layout adds nothing. */
  readonly bytes: number;
  /** Any one of them. */
  readonly sample: PackId;
  /** It goes through them all, though quickly. */
  largest(): PackId;
  /** The map must not change until the caller has finished with these. */
  packs(): Iterable<PackId>;
}

export type GroupFacts = Pick<PackGroup, 'kind' | 'needsCleanUp'>;

interface Group extends GroupFacts {
  key: string;
  size: number;
  bytes: number;
  /** Its packs form a ring of rows, oldest first. */
  first: number;
}

/** Keeps every pack that is stored or needed in its group. The groups are few, however many the packs are. */
export class Census {
  readonly #packs = new IdTable<PackId>(32);
  readonly #groupOfRow: (Group | undefined)[] = [];
  readonly #bytes = new Column();
  readonly #next = new Column();
  readonly #previous = new Column();
  readonly #groups = new Map<string, Group>();

  /** They are as of now: a change to the map outdates them. */
  groups(): PackGroup[] {
    return [...this.#groups.values()].map((group) => ({
      kind: group.kind,
      needsCleanUp: group.needsCleanUp,
      size: group.size,
      bytes: group.bytes,
      sample: this.#packs.idAt(group.first),
      largest: () => this.#largestOf(group),
      packs: () => this.#packsOf(group),
    }));
  }

  keyOf(pack: PackId): string | undefined {
    return this.#groupOfRow[this.#packs.rowOf(pack)]?.key;
  }

  /** @param factsOf Called only if no group has this key yet. */
  put(pack: PackId, key: string, bytes: number, factsOf: () => GroupFacts): void {
    let row = this.#packs.rowOf(pack);
    if (row === NO_ROW) row = this.#packs.add(pack);
    else if (this.#groupOfRow[row]!.key === key) return;
    else this.#leave(row);
    const group = this.#groups.get(key) ?? { ...factsOf(), key, size: 0, bytes: 0, first: row };
    if (group.size === 0) this.#groups.set(key, group);
    this.#link(group.size === 0 ? row : this.#previous.get(group.first), row);
    this.#link(row, group.first);
    group.size++;
    group.bytes += bytes;
    this.#bytes.set(row, bytes);
    this.#groupOfRow[row] = group;
  }

  remove(pack: PackId): void {
    const row = this.#packs.rowOf(pack);
    if (row === NO_ROW) return;
    this.#leave(row);
    this.#packs.remove(row);
  }

  *#packsOf(group: Group): Generator<PackId> {
    for (let left = group.size, row = group.first; left > 0; left--, row = this.#next.get(row))
      yield this.#packs.idAt(row);
  }

  #largestOf(group: Group): PackId {
    let largest = group.first;
    for (let left = group.size, row = group.first; left > 0; left--, row = this.#next.get(row))
      if (this.#bytes.get(row) > this.#bytes.get(largest)) largest = row;
    return this.#packs.idAt(largest);
  }

  #leave(row: number): void {
    const group = this.#groupOfRow[row]!;
    this.#groupOfRow[row] = undefined;
    group.size--;
    group.bytes -= this.#bytes.get(row);
    if (group.size === 0) this.#groups.delete(group.key);
    if (group.first === row) group.first = this.#next.get(row);
    this.#link(this.#previous.get(row), this.#next.get(row));
  }

  #link(earlier: number, later: number): void {
    this.#next.set(earlier, later);
    this.#previous.set(later, earlier);
  }
}

/** All that `find` gives for the packs of these groups. It must depend only on what the packs of a group have in common. */
export function* foundIn<T>(groups: readonly PackGroup[], find: (pack: PackId) => T[]): Generator<T> {
  for (const group of groups) {
    for (const pack of group.packs()) {
      const found = find(pack);
      if (found.length === 0) break;
      yield* found;
    }
  }
}
