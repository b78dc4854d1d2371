import { ensure } from '../base/collections.js';
import { Column, IdTable, NO_ROW } from '../base/id-table.js';
import type { HolderId, LayoutId, PackId } from '../base/ids.js';
import type { Copy, Placement } from './placement.js';

const STATES: readonly Copy['state'][] = ['live', 'bad', 'surplus', 'deleted'];
/** How many different texts of copies are shared between rows. A few dozen serve a grid in which all holders take every pack. */
const SHARED_TEXTS = 10_000;

/** A column of numbers that may be absent. */
class OptionalColumn {
  readonly #isSet = new Column();
  readonly #values = new Column(Float64Array);

  get(row: number): number | undefined {
    return this.#isSet.get(row) ? this.#values.get(row) : undefined;
  }

  set(row: number, value: number | undefined): void {
    // A column in which nothing is set takes no memory.
    if (value === undefined && !this.#isSet.get(row)) return;
    this.#isSet.set(row, Number(value !== undefined));
    this.#values.set(row, value ?? 0);
  }
}

/** Placements in about 150 bytes each. It only stores them; `ShardMap` gives them meaning. */
export class LayoutTable {
  readonly layouts = new IdTable<LayoutId>(16);
  readonly #packs = new IdTable<PackId>(32);
  /** For each row of `#packs`: the row of its first layout. `#nextOfPack` leads on from there. */
  readonly #firstOfPack = new Column();
  readonly #nextOfPack = new Column();
  readonly #packRow = new Column();
  readonly #packBytes = new Column();
  readonly #k = new Column();
  readonly #m = new Column();
  readonly #isReplacement = new Column();
  readonly #foundAt = new OptionalColumn();
  readonly #doomedAt = new OptionalColumn();
  readonly #keepSurplusUntil = new OptionalColumn();
  /** Three characters for each copy, whose codes are its holder's place in `#holders`, its index, and its state. */
  readonly #copies: string[] = [];
  readonly #sharedTexts = new Map<string, string>();
  readonly #holders: HolderId[] = [];
  readonly #placeOfHolder = new Map<HolderId, number>();

  /** Oldest first. */
  rowsOfPack(pack: PackId): number[] {
    const packRow = this.#packs.rowOf(pack);
    const rows: number[] = [];
    if (packRow === NO_ROW) return rows;
    for (let row = this.#firstOfPack.get(packRow); row !== NO_ROW; row = this.#nextOfPack.get(row)) rows.push(row);
    return rows;
  }

  packs(): PackId[] {
    return this.#packs.rows().map((row) => this.#packs.idAt(row));
  }

  /** Adds a layout that the table does not have, and returns its row. */
  add(placement: Placement): number {
    const row = this.layouts.add(placement.id);
    const others = this.rowsOfPack(placement.pack);
    const packRow = others.length > 0 ? this.#packRow.get(others[0]!) : this.#packs.add(placement.pack);
    this.#packRow.set(row, packRow);
    this.#chain(packRow, [...others, row]);
    this.#packBytes.set(row, placement.packBytes);
    this.#k.set(row, placement.k);
    this.#m.set(row, placement.m);
    this.update(row, placement);
    return row;
  }

  /** Stores the fields that can change. */
  update(row: number, { copies, foundAt, replacement, doomedAt, keepSurplusUntil }: Placement): void {
    this.#copies[row] = this.#textOf(copies);
    this.#isReplacement.set(row, Number(replacement ?? false));
    this.#foundAt.set(row, foundAt);
    this.#doomedAt.set(row, doomedAt);
    this.#keepSurplusUntil.set(row, keepSurplusUntil);
  }

  remove(row: number): void {
    const packRow = this.#packRow.get(row);
    const others = this.rowsOfPack(this.#packs.idAt(packRow)).filter((each) => each !== row);
    if (others.length > 0) this.#chain(packRow, others);
    else this.#packs.remove(packRow);
    this.layouts.remove(row);
  }

  placementAt(row: number): Placement {
    return {
      id: this.layouts.idAt(row),
      pack: this.#packs.idAt(this.#packRow.get(row)),
      ...this.sizeAt(row),
      copies: this.copiesAt(row),
      foundAt: this.#foundAt.get(row),
      replacement: this.#isReplacement.get(row) === 1,
      doomedAt: this.#doomedAt.get(row),
      keepSurplusUntil: this.#keepSurplusUntil.get(row),
    };
  }

  sizeAt(row: number): Pick<Placement, 'packBytes' | 'k' | 'm'> {
    return { packBytes: this.#packBytes.get(row), k: this.#k.get(row), m: this.#m.get(row) };
  }

  isMarkedAt(row: number): boolean {
    return this.#doomedAt.get(row) !== undefined;
  }

  /** @param holder Only its copies. */
  copiesAt(row: number, holder?: HolderId): Copy[] {
    const text = this.#copies[row]!;
    const copies: Copy[] = [];
    for (let at = 0; at < text.length; at += 3) {
      const each = this.#holders[text.charCodeAt(at)]!;
      if (holder === undefined || each === holder)
        copies.push({ holder: each, index: text.charCodeAt(at + 1), state: STATES[text.charCodeAt(at + 2)]! });
    }
    return copies;
  }

  /**
   * Text that is the same for layouts with the same code and mark, whose copies are at the same holders in the same states.
   * Which index a copy has makes no difference to a margin; which copies share one does. So each index is replaced by the
   * place of the first copy that has it.
   */
  shapeAt(row: number): string {
    const text = this.#copies[row]!;
    const codes = [this.#k.get(row), this.#m.get(row), text.length];
    for (let at = 0; at < text.length; at += 3) {
      let first = 0;
      while (text.charCodeAt(first + 1) !== text.charCodeAt(at + 1)) first += 3;
      codes.push(text.charCodeAt(at), first, text.charCodeAt(at + 2));
    }
    return `${String.fromCharCode(...codes)}${this.#doomedAt.get(row) ?? ''};`;
  }

  /** Text that is the same for layouts whose shards have the same size to about 1%, and may use the same room. */
  roomAt(row: number): string {
    return `${Math.round(100 * Math.log(this.#packBytes.get(row)))} ${this.#isReplacement.get(row)};`;
  }

  #chain(packRow: number, rows: number[]): void {
    this.#firstOfPack.set(packRow, rows[0]!);
    for (const [at, row] of rows.entries()) this.#nextOfPack.set(row, rows[at + 1] ?? NO_ROW);
  }

  #textOf(copies: readonly Copy[]): string {
    const codes: number[] = [];
    for (const { holder, index, state } of copies) {
      const place = ensure(this.#placeOfHolder, holder, () => this.#holders.push(holder) - 1);
      codes.push(place, index, STATES.indexOf(state));
    }
    const text = String.fromCharCode(...codes);
    const shared = this.#sharedTexts.get(text);
    if (shared !== undefined) return shared;
    if (this.#sharedTexts.size >= SHARED_TEXTS) this.#sharedTexts.clear();
    this.#sharedTexts.set(text, text);
    return text;
  }
}
