import { ensure } from '../../base/collections.js';
import { UsageError } from '../../base/errors.js';
import { mostFor } from '../../peer/contracts/offers.js';
import { nameKey } from '../advert.js';
import type { OfferQuery, Sort } from '../messages.js';
import type { Offer } from '../statements.js';
import { type Position, SortedList } from './sorted-list.js';

/** What filtering and sorting need of an offer. */
export interface Entry extends Pick<Offer, 'id' | 'key' | 'minBytes' | 'maxBytes' | 'ratio' | 'posted' | 'expires'> {
  name: string;
  /** The most that it gives. */
  givesBytes: number;
  words: string[];
  /** Its place in the index's columns. */
  slot: number;
}

/** One word of one offer's region, in the inverted index. */
interface Posting {
  id: string;
  slot: number;
  word: string;
}

const COLUMNS = ['minBytes', 'maxBytes', 'ratio', 'givesBytes', 'expires'] as const;
const WORDS_IN_QUERY = 4;

function wordsOf(text: string): string[] {
  const bare = text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return [...new Set(bare.match(/[\p{L}\p{N}]+/gu))];
}

/** @param posted When the finder first saw it: a date of the poster's choice could hold the first place for ever. */
export function entryOf({ id, key, name, region, minBytes, maxBytes, ratio, expires }: Offer, posted: number): Entry {
  const givesBytes = mostFor(maxBytes, ratio);
  const words = wordsOf(region);
  return { id, key, name: nameKey(name), minBytes, maxBytes, ratio, posted, expires, givesBytes, words, slot: -1 };
}

const postingsOf = ({ id, slot, words }: Entry): Posting[] => words.map((word) => ({ id, slot, word }));

function positionOf(after: string): Position<number> {
  const [, value, id] = /^([\d.e+-]{1,30})_([\da-f]{20})$/.exec(after) ?? [];
  if (!id || Number.isNaN(Number(value))) throw new UsageError('"after" is not the "next" of an earlier page.');
  return { value: Number(value), id };
}

/**
 * All offers, in memory, sorted in each order that a page may have. A query walks one order until its page is full. The
 * fields that it compares are kept in columns, plain arrays of numbers, so even a walk past 100,000 offers takes less
 * time than writing the page.
 */
export class OfferIndex {
  readonly #byId = new Map<string, Entry>();
  readonly #byName = new Map<string, Entry>();
  readonly #byKey = new Map<string, Entry[]>();
  readonly #words = new SortedList<Posting, string>(({ word }) => word);
  readonly #lists: Record<Sort, SortedList<Entry>> = {
    newest: new SortedList(({ posted }) => -posted),
    space: new SortedList(({ givesBytes }) => -givesBytes),
    ratio: new SortedList(({ ratio }) => ratio),
    expires: new SortedList(({ expires }) => expires),
  };
  readonly #columns: Record<(typeof COLUMNS)[number], number[]> = {
    minBytes: [],
    maxBytes: [],
    ratio: [],
    givesBytes: [],
    expires: [],
  };
  readonly #freeSlots: number[] = [];
  /** For each slot, the bits that `#mark` set for the current query. The array is reused between queries. */
  #marks = new Uint8Array();

  constructor(entries: Entry[] = []) {
    for (const entry of entries) this.#insert(entry);
    for (const list of Object.values(this.#lists)) list.load(entries);
    this.#words.load(entries.flatMap(postingsOf));
  }

  get size(): number {
    return this.#byId.size;
  }

  /** By id or by name. */
  find(reference: string): Entry | undefined {
    return this.#byId.get(nameKey(reference)) ?? this.#byName.get(nameKey(reference));
  }

  of(key: string): readonly Entry[] {
    return this.#byKey.get(key) ?? [];
  }

  expired(now: number, most: number): Entry[] {
    return this.#lists.expires.items.slice(0, Math.min(most, this.#lists.expires.countUpTo(now)));
  }

  put(entry: Entry): void {
    this.remove(entry.id);
    this.#insert(entry);
    for (const list of Object.values(this.#lists)) list.add(entry);
    for (const posting of postingsOf(entry)) this.#words.add(posting);
  }

  remove(id: string): void {
    const entry = this.#byId.get(id);
    if (!entry) return;
    this.#byId.delete(id);
    this.#byName.delete(entry.name);
    const rest = this.of(entry.key).filter((each) => each !== entry);
    if (rest.length > 0) this.#byKey.set(entry.key, rest);
    else this.#byKey.delete(entry.key);
    for (const list of Object.values(this.#lists)) list.remove(entry);
    for (const posting of postingsOf(entry)) this.#words.remove(posting);
    this.#freeSlots.push(entry.slot);
  }

  page(query: OfferQuery & { limit: number }, now: number): { entries: Entry[]; next: string | null } {
    const { giveBytes: give, getBytes: get = 0, limit } = query;
    const list = this.#lists[query.sort ?? 'newest'];
    const after = query.after === undefined ? undefined : positionOf(query.after);
    const wanted = this.#mark(query);
    const marks = this.#marks;
    const { minBytes, maxBytes, ratio, givesBytes, expires } = this.#columns;
    const { slots, items } = list;
    const highestRatio = get === 0 ? Infinity : (give ?? 0) / get;
    const found: Entry[] = [];
    // With a NUL added, the id sorts just behind the last offer of the page before.
    const start = after ? list.countBefore(after.value, `${after.id}\0`) : 0;
    // One offer more than the page holds shows that there is a next page.
    for (let at = start; at < slots.length && found.length <= limit; at++) {
      const slot = slots[at]!;
      if (marks[slot] !== wanted) continue;
      const fits =
        give === undefined
          ? givesBytes[slot]! >= get
          : maxBytes[slot]! >= give && minBytes[slot]! <= give && ratio[slot]! <= highestRatio;
      if (fits && expires[slot]! > now) found.push(items[at]!);
    }
    const last = found.length > limit ? found[limit - 1]! : undefined;
    return { entries: found.slice(0, limit), next: last ? `${list.keyOf(last)}_${last.id}` : null };
  }

  /** Sets one bit for each word of the region and one for the key, in the slots that have it. Returns all those bits. */
  #mark({ region = '', key }: OfferQuery): number {
    const words = wordsOf(region).slice(0, WORDS_IN_QUERY);
    const size = this.#columns.ratio.length;
    if (this.#marks.length < size) this.#marks = new Uint8Array(2 * size);
    else this.#marks.fill(0);
    const marks = this.#marks;
    const { slots } = this.#words;
    for (const [index, word] of words.entries()) {
      const end = this.#words.countBefore(`${word}\uffff`);
      for (let at = this.#words.countBefore(word); at < end; at++) marks[slots[at]!]! |= 1 << index;
    }
    for (const { slot } of key === undefined ? [] : this.of(key)) marks[slot]! |= 1 << words.length;
    return (1 << (words.length + (key === undefined ? 0 : 1))) - 1;
  }

  #insert(entry: Entry): void {
    entry.slot = this.#freeSlots.pop() ?? this.#columns.ratio.length;
    for (const column of COLUMNS) this.#columns[column][entry.slot] = entry[column];
    this.#byId.set(entry.id, entry);
    this.#byName.set(entry.name, entry);
    ensure(this.#byKey, entry.key, () => []).push(entry);
  }
}
