import { ensure } from '../../base/collections.js';
import { UsageError } from '../../base/errors.js';
import { mostFor } from '../../peer/offers.js';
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
}

interface Posting {
  id: string;
  word: string;
  entry: Entry;
}

/** A stretch of one list that has every offer that a query could match. */
interface Candidates {
  from: number;
  to: number;
  at(index: number): Entry;
}

function wordsOf(text: string): string[] {
  const bare = text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  return [...new Set(bare.match(/[\p{L}\p{N}]+/gu))];
}

/** @param posted When the finder first saw it: a date of the poster's choice could hold the first place for ever. */
export function entryOf({ id, key, name, region, minBytes, maxBytes, ratio, expires }: Offer, posted: number): Entry {
  const [givesBytes, words] = [mostFor(maxBytes, ratio), wordsOf(region)];
  return { id, key, name: nameKey(name), minBytes, maxBytes, ratio, posted, expires, givesBytes, words };
}

const postingsOf = (entry: Entry): Posting[] => entry.words.map((word) => ({ id: entry.id, word, entry }));

function positionOf(after: string): Position<number> {
  const [, value, id] = /^([\d.e+-]{1,30})_([\da-f]{20})$/.exec(after) ?? [];
  if (!id || Number.isNaN(Number(value))) throw new UsageError('"after" is not the "next" of an earlier page.');
  return { value: Number(value), id };
}

function matcherOf({ key, giveBytes: give, getBytes: get = 0 }: OfferQuery, words: string[], now: number) {
  return (entry: Entry): boolean =>
    (give === undefined
      ? entry.givesBytes >= get
      : entry.minBytes <= give && entry.maxBytes >= give && (get === 0 || give / get >= entry.ratio)) &&
    entry.expires > now &&
    (key === undefined || entry.key === key) &&
    words.every((word) => entry.words.some((each) => each.startsWith(word)));
}

/** All offers, in memory, in every order that a page or a filter needs. */
export class OfferIndex {
  readonly #byId = new Map<string, Entry>();
  readonly #byName = new Map<string, Entry>();
  readonly #byKey = new Map<string, Entry[]>();
  readonly #words = new SortedList<Posting, string>(({ word }) => word);
  readonly #lists = {
    newest: new SortedList<Entry>(({ posted }) => -posted),
    space: new SortedList<Entry>(({ givesBytes }) => -givesBytes),
    ratio: new SortedList<Entry>(({ ratio }) => ratio),
    expires: new SortedList<Entry>(({ expires }) => expires),
    min: new SortedList<Entry>(({ minBytes }) => minBytes),
    max: new SortedList<Entry>(({ maxBytes }) => -maxBytes),
  } satisfies Record<Sort | 'min' | 'max', unknown>;

  constructor(entries: Entry[] = []) {
    for (const entry of entries) this.#name(entry);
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
    this.#name(entry);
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
  }

  /**
   * A common filter fills the page after a short walk in the page's order. A rare one has few candidates. So this
   * walks for as many steps as there are candidates, and then turns to those.
   */
  page(query: OfferQuery & { limit: number }, now: number): { entries: Entry[]; next: string | null } {
    const list = this.#lists[query.sort ?? 'newest'];
    const after = query.after === undefined ? undefined : positionOf(query.after);
    const words = wordsOf(query.region ?? '');
    const matches = matcherOf(query, words, now);
    const candidates = this.#candidates(query, words);
    const { items } = list;
    const start = after ? list.countBefore(after.value, `${after.id}\0`) : 0;
    const end = Math.min(items.length, start + candidates.to - candidates.from);
    let found: Entry[] = [];
    for (let at = start; at < end && found.length <= query.limit; at++) if (matches(items[at]!)) found.push(items[at]!);
    if (found.length <= query.limit && end < items.length) {
      const all = new Set<Entry>();
      for (let at = candidates.from; at < candidates.to; at++) {
        const entry = candidates.at(at);
        if (matches(entry) && (!after || list.compare(entry, after.value, after.id) > 0)) all.add(entry);
      }
      found = [...all].sort(list.order);
    }
    const last = found.length > query.limit ? found[query.limit - 1]! : undefined;
    return { entries: found.slice(0, query.limit), next: last ? `${list.keyOf(last)}_${last.id}` : null };
  }

  #candidates({ key, giveBytes: give, getBytes: get }: OfferQuery, words: string[]): Candidates {
    const first = (items: readonly Entry[], to = items.length): Candidates => ({ from: 0, to, at: (at) => items[at]! });
    const upTo = (list: SortedList<Entry>, value: number): Candidates => first(list.items, list.countUpTo(value));
    const { newest, min, max, ratio, space } = this.#lists;
    const all = [
      first(key === undefined ? newest.items : this.of(key)),
      ...(give === undefined ? [] : [upTo(min, give), upTo(max, -give)]),
      ...(get ? [upTo(space, -get), upTo(ratio, (give ?? Infinity) / get)] : []),
      ...words.map((word) => ({
        from: this.#words.countBefore(word),
        to: this.#words.countBefore(`${word}\uffff`),
        at: (at: number) => this.#words.items[at]!.entry,
      })),
    ];
    return all.reduce((best, each) => (each.to - each.from < best.to - best.from ? each : best));
  }

  #name(entry: Entry): void {
    this.#byId.set(entry.id, entry);
    this.#byName.set(entry.name, entry);
    ensure(this.#byKey, entry.key, () => []).push(entry);
  }
}
