import { z } from 'zod';
import { Column, IdTable, NO_ROW } from '../../base/id-table.js';
import type { PackId } from '../../base/ids.js';
import { countSchema } from '../../base/records.js';

export const summarySchema = z.object({ kind: z.enum(['data', 'listing']), bytes: countSchema, chunks: countSchema });
export type PackSummary = z.infer<typeof summarySchema>;

/** The first stands for a pack of which the cache has no record. */
const KINDS = [undefined, 'data', 'listing'] as const;

/** The packs of which the cache has a record, and how many of the head's segments name each. */
export class PackSummaries {
  size = 0;
  readonly #packs = new IdTable<PackId>(32);
  readonly #kind = new Column();
  readonly #bytes = new Column();
  readonly #chunks = new Column();
  readonly #namedBy = new Column();

  /** @param onNeedChange Told of each pack for which `neededKindOf` has changed. */
  constructor(private readonly onNeedChange: (pack: PackId) => void) {}

  has(id: PackId): boolean {
    return this.get(id) !== undefined;
  }

  get(id: PackId): PackSummary | undefined {
    const row = this.#packs.rowOf(id);
    return row === NO_ROW ? undefined : this.#summaryAt(row);
  }

  /** Packs may come and go meanwhile. */
  *[Symbol.iterator](): Generator<[PackId, PackSummary]> {
    for (const row of this.#packs.rows()) {
      const summary = this.#summaryAt(row);
      if (summary) yield [this.#packs.idAt(row), summary];
    }
  }

  /** Undefined unless a segment of the head names the pack. */
  neededKindOf(id: PackId): PackSummary['kind'] | undefined {
    const row = this.#packs.rowOf(id);
    return row !== NO_ROW && this.#namedBy.get(row) > 0 ? KINDS[this.#kind.get(row)] : undefined;
  }

  /** Packs may come and go meanwhile. */
  *named(): Generator<PackId> {
    for (const row of this.#packs.rows())
      if (this.#kind.get(row) > 0 && this.#namedBy.get(row) > 0) yield this.#packs.idAt(row);
  }

  unnamed(): PackId[] {
    return this.#packs.rows((row) => this.#namedBy.get(row) === 0).map((row) => this.#packs.idAt(row));
  }

  /** Whether a segment of the head names a pack of which there is no record. */
  get lacksRecord(): boolean {
    return this.#packs.size > this.size;
  }

  get chunkCount(): number {
    return this.#packs.rows().reduce((total, row) => total + this.#chunks.get(row), 0);
  }

  /** With no summary, the pack's record is gone. */
  set(id: PackId, summary: PackSummary | undefined): void {
    this.#change(id, (row) => {
      this.size += Number(!!summary) - Number(this.#kind.get(row) > 0);
      this.#kind.set(row, KINDS.indexOf(summary?.kind));
      this.#bytes.set(row, summary?.bytes ?? 0);
      this.#chunks.set(row, summary?.chunks ?? 0);
    });
  }

  /** @param change 1 if a segment that names the pack has entered the head, and -1 if one has left it. */
  noteNamed(id: PackId, change: 1 | -1): void {
    this.#change(id, (row) => this.#namedBy.set(row, this.#namedBy.get(row) + change));
  }

  #change(id: PackId, apply: (row: number) => void): void {
    const known = this.#packs.rowOf(id);
    const row = known === NO_ROW ? this.#packs.add(id) : known;
    const neededKind = (): number => (this.#namedBy.get(row) > 0 ? this.#kind.get(row) : 0);
    const before = neededKind();
    apply(row);
    if (this.#kind.get(row) === 0 && this.#namedBy.get(row) === 0) this.#packs.remove(row);
    if (neededKind() !== before) this.onNeedChange(id);
  }

  #summaryAt(row: number): PackSummary | undefined {
    const kind = KINDS[this.#kind.get(row)];
    return kind && { kind, bytes: this.#bytes.get(row), chunks: this.#chunks.get(row) };
  }
}
