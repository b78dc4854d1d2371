import { KiB } from '../../base/bytes.js';
import { FormatError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import {
  type AddListingChunk,
  bodyOfListingChunk,
  type Content,
  ContentWriter,
  leavesOf,
  LISTING_CHUNK,
  type ReadListingChunk,
} from './content.js';
import { Entry } from './entry.js';

const MIN_BYTES = 4 * KiB;
const MAX_BYTES = 128 * KiB;

/** One name in 128 ends a chunk. It depends on the name alone, so a change to one entry changes one chunk. */
function endsChunk(name: RawPath): boolean {
  let hash = 0x811c9dc5;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x01000193);
  return Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) >>> 25 === 0;
}

/** Builds a folder's listing from its entries, in the byte order of their names. */
export class ListingWriter {
  readonly totals = { files: 0, bytes: 0, problems: 0 };
  #content: ContentWriter;
  #entries: Buffer[] = [];
  #bytes = 0;
  #lastName: RawPath = '';

  constructor(private readonly addChunk: AddListingChunk) {
    this.#content = new ContentWriter(addChunk);
  }

  add(entry: Entry): void {
    if (entry.name <= this.#lastName) throw new RangeError('Entries must come in order');
    this.#lastName = entry.name;
    const { files, bytes, problems } = entry.totals;
    this.totals.files += files;
    this.totals.bytes += bytes;
    this.totals.problems += problems;
    this.#entries.push(entry.bytes);
    this.#bytes += entry.bytes.length;
    if (this.#bytes >= MAX_BYTES || (this.#bytes >= MIN_BYTES && endsChunk(entry.name))) this.#cut();
  }

  /** A writer that has what this one has, so that the listing so far can be finished while this one goes on. */
  fork(addChunk: AddListingChunk): ListingWriter {
    const fork = new ListingWriter(addChunk);
    Object.assign(fork.totals, this.totals);
    fork.#content = this.#content.fork(addChunk);
    fork.#entries = [...this.#entries];
    fork.#bytes = this.#bytes;
    fork.#lastName = this.#lastName;
    return fork;
  }

  finish(): Content {
    if (this.#entries.length > 0) this.#cut();
    return this.#content.finish();
  }

  #cut(): void {
    const chunk = Buffer.concat([Buffer.of(LISTING_CHUNK.entries), ...this.#entries]);
    this.#content.add({ id: this.addChunk(chunk), length: chunk.length });
    this.#entries = [];
    this.#bytes = 0;
  }
}

/** The entries of one listing chunk. A name that could lead a restore out of its folder is refused. */
export function entriesOfChunk(chunk: Buffer): Entry[] {
  const entries = Entry.split(bodyOfListingChunk(chunk, LISTING_CHUNK.entries));
  for (const { name } of entries) {
    if (name === '' || name === '.' || name === '..' || name.includes('/') || name.includes('\0')) {
      throw new FormatError('A listing has a name that no file can have.');
    }
  }
  return entries;
}

/** The entries of a folder, a batch at a time. Names rise strictly, so none comes twice. */
export async function* entriesOf(content: Content, read: ReadListingChunk): AsyncGenerator<Entry[]> {
  let lastName = '';
  for await (const refs of leavesOf(content, read)) {
    for (const { id } of refs) {
      if (!id) throw new FormatError('A listing has a hole.');
      const entries = entriesOfChunk(await read(id));
      for (const { name } of entries) {
        if (name <= lastName) throw new FormatError('A listing has its names out of order.');
        lastName = name;
      }
      yield entries;
    }
  }
}

/** Reads a listing forwards, one entry at a time, so that it can be merged with another sorted list of names. */
export class ListingCursor {
  readonly #batches: AsyncGenerator<Entry[]>;
  #batch: Entry[] = [];
  #at = 0;
  #done = false;

  constructor(content: Content, read: ReadListingChunk) {
    this.#batches = entriesOf(content, read);
  }

  /** The next entry, without taking it. A promise only when another chunk must be read. */
  peek(): Entry | undefined | Promise<Entry | undefined> {
    if (this.#at < this.#batch.length || this.#done) return this.#batch[this.#at];
    return this.#batches.next().then((next) => {
      this.#batch = next.done ? [] : next.value;
      this.#at = 0;
      this.#done = next.done ?? false;
      return this.peek();
    });
  }

  take(): void {
    this.#at++;
  }

  /** Skips to the entry of that name, if there is one. A promise only when another chunk must be read. */
  seek(name: RawPath): Entry | undefined | Promise<Entry | undefined> {
    for (;;) {
      const entry = this.peek();
      if (entry instanceof Promise) return entry.then(() => this.seek(name));
      if (!entry || entry.name >= name) return entry?.name === name ? entry : undefined;
      this.take();
    }
  }
}
