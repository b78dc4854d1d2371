// A terabyte has 110,000 packs. As objects and strings, what is known of them would take hundreds of megabytes, and every
// full garbage collection would have to walk it. So it is kept in typed arrays: a table gives each id a row, and columns
// hold the numbers for each row.

/** The row of an id that is not in a table, and the end of a chain of rows. */
export const NO_ROW = -1;

const FIRST_ROWS = 16;

/** A number for each row. One that was never set is zero. */
export class Column {
  #values: Int32Array | Float64Array;

  constructor(private readonly Type: Int32ArrayConstructor | Float64ArrayConstructor = Int32Array) {
    this.#values = new Type(FIRST_ROWS);
  }

  get(row: number): number {
    return row < this.#values.length ? this.#values[row]! : 0;
  }

  set(row: number, value: number): void {
    if (row >= this.#values.length) {
      const larger = new this.Type(2 * row);
      larger.set(this.#values);
      this.#values = larger;
    }
    this.#values[row] = value;
  }
}

/**
 * Gives ids, which are hashes in hexadecimal, row numbers. A row stays with its id until that is removed, and is then given
 * to another.
 */
export class IdTable<Id extends string> {
  size = 0;
  readonly #wordsInId: number;
  /** The ids of all rows, side by side. `#bytes` is the same memory. */
  #words: Int32Array;
  #bytes: Buffer;
  /** The id that is being looked for, in the same two forms. */
  readonly #soughtWords: Int32Array;
  readonly #soughtBytes: Buffer;
  /** A hash table, in which `#next` chains the rows of one bucket. */
  #buckets = new Int32Array(FIRST_ROWS).fill(NO_ROW);
  readonly #next = new Column();
  readonly #isInUse = new Column();
  readonly #freeRows: number[] = [];
  #end = 0;

  constructor(private readonly idBytes: number) {
    this.#wordsInId = idBytes / 4;
    this.#words = new Int32Array(FIRST_ROWS * this.#wordsInId);
    this.#bytes = Buffer.from(this.#words.buffer);
    this.#soughtWords = new Int32Array(this.#wordsInId);
    this.#soughtBytes = Buffer.from(this.#soughtWords.buffer);
  }

  /** `NO_ROW` if the table does not have the id. */
  rowOf(id: Id): number {
    if (!this.#seek(id)) return NO_ROW;
    let row = this.#buckets[this.#bucketOf(this.#soughtWords[0]!)]!;
    while (row !== NO_ROW && !this.#isSought(row)) row = this.#next.get(row);
    return row;
  }

  /** Adds an id that the table does not have, and returns its row. */
  add(id: Id): number {
    if (!this.#seek(id)) throw new TypeError(`${id} is not an id of ${this.idBytes} bytes.`);
    if (this.size === this.#buckets.length) this.#grow();
    const row = this.#freeRows.pop() ?? this.#end++;
    this.#words.set(this.#soughtWords, row * this.#wordsInId);
    this.#isInUse.set(row, 1);
    this.#link(row);
    this.size++;
    return row;
  }

  remove(row: number): void {
    const bucket = this.#bucketOf(this.#words[row * this.#wordsInId]!);
    let before = this.#buckets[bucket]!;
    if (before === row) {
      this.#buckets[bucket] = this.#next.get(row);
    } else {
      while (this.#next.get(before) !== row) before = this.#next.get(before);
      this.#next.set(before, this.#next.get(row));
    }
    this.#isInUse.set(row, 0);
    this.#freeRows.push(row);
    this.size--;
  }

  idAt(row: number): Id {
    return this.#bytes.toString('hex', row * this.idBytes, (row + 1) * this.idBytes) as Id;
  }

  firstByteAt(row: number): number {
    return this.#bytes[row * this.idBytes]!;
  }

  /** The rows in use that pass a test. */
  rows(isWanted: (row: number) => boolean = () => true): number[] {
    const rows: number[] = [];
    for (let row = 0; row < this.#end; row++) if (this.#isInUse.get(row) && isWanted(row)) rows.push(row);
    return rows;
  }

  has(row: number): boolean {
    return this.#isInUse.get(row) === 1;
  }

  /** Returns false if the text is not an id of this table's length. */
  #seek(id: Id): boolean {
    return id.length === 2 * this.idBytes && this.#soughtBytes.write(id, 'hex') === this.idBytes;
  }

  #isSought(row: number): boolean {
    const start = row * this.#wordsInId;
    for (let at = 0; at < this.#wordsInId; at++) if (this.#words[start + at] !== this.#soughtWords[at]) return false;
    return true;
  }

  #bucketOf(firstWord: number): number {
    return firstWord & (this.#buckets.length - 1);
  }

  #link(row: number): void {
    const bucket = this.#bucketOf(this.#words[row * this.#wordsInId]!);
    this.#next.set(row, this.#buckets[bucket]!);
    this.#buckets[bucket] = row;
  }

  /** It is called only when every row is in use. */
  #grow(): void {
    const words = new Int32Array(2 * this.#words.length);
    words.set(this.#words);
    this.#words = words;
    this.#bytes = Buffer.from(words.buffer);
    this.#buckets = new Int32Array(2 * this.#buckets.length).fill(NO_ROW);
    for (let row = 0; row < this.#end; row++) this.#link(row);
  }
}
