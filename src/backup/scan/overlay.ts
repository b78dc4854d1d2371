import { sum } from '../../base/collections.js';
import { yieldToEventLoop } from '../../base/concurrency.js';
import type { ChunkId } from '../../base/ids.js';
import {
  type AddListingChunk,
  chunkOfRefs,
  type Content,
  decodeRefs,
  encodeRef,
  NO_CONTENT,
  type ReadListingChunk,
  type Ref,
  refsBelow,
  sameContent,
  unlessLost,
} from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { ListingCursor, ListingWriter } from '../format/listing.js';
import type { Tree } from './tree-builder.js';

/** Reading cached listings never waits, so the event loop is let in after this many entries or lists. */
const STEPS_AT_ONCE = 500;

export interface OverlayOptions {
  read: ReadListingChunk;
  /** Is given every listing chunk that the result needs, and the tree beneath does not. */
  add: AddListingChunk;
  /** Whether a chunk of a file is stored well enough to be relied on. */
  accepts: (chunk: ChunkId) => boolean;
  /** Both trees were read during this backup, so of two versions of a file the one that changed later stands. */
  laterWins?: boolean;
  /** The result is to be a snapshot, so a listing beneath that cannot be read is an error. */
  needsAllBeneath?: boolean;
}

/** A listing that cannot be read ends where it is lost. */
async function next(cursor: ListingCursor): Promise<Entry | undefined> {
  return Promise.resolve(cursor.peek()).catch(unlessLost);
}

/**
 * Lays trees over others. Nothing is taken away: a file that is gone from a folder that was read may have moved into one
 * that was not. A file is laid over only if all its chunks are accepted, so the result is whole if the tree beneath is.
 */
export class Overlay {
  /** What has been laid over so far, apart from folders, and how many files were not. */
  readonly taken = { files: 0, bytes: 0 };
  rejectedFiles = 0;
  #steps = 0;

  /** @param wholeLists Lists of chunks that were accepted whole, and given to the same `add`. It is added to. */
  constructor(
    private readonly options: OverlayOptions,
    private readonly wholeLists = new Set<ChunkId>(),
  ) {}

  async lay(top: Content, beneath: Content): Promise<Tree> {
    const { read, add, needsAllBeneath } = this.options;
    const [upper, lower] = [new ListingCursor(top, read), new ListingCursor(beneath, read)];
    const listing = new ListingWriter(add);
    for (;;) {
      const [over, under] = [await next(upper), await (needsAllBeneath ? lower.peek() : next(lower))];
      if (!over && !under) return { root: listing.finish(), ...listing.totals };
      const hasOver = over && (!under || over.name <= under.name);
      const hasUnder = under && (!over || under.name <= over.name);
      if (hasOver) upper.take();
      if (hasUnder) lower.take();
      const entry = hasOver ? await this.#choose(over, hasUnder ? under : undefined) : under;
      if (entry) listing.add(entry);
      await this.#step();
    }
  }

  /** The longest start of a file's content whose chunks are all accepted. */
  async startOf({ depth, refs }: Content): Promise<Content> {
    const { read, add, accepts } = this.options;
    const start: Ref[] = [];
    for (const ref of decodeRefs(refs)) {
      if (depth === 0 && ref.id && !accepts(ref.id)) break;
      if (depth === 0 || this.wholeLists.has(ref.id!)) {
        start.push(ref);
        continue;
      }
      await this.#step();
      const list = (await refsBelow(ref, read).catch(unlessLost)) ?? NO_CONTENT.refs;
      const below = decodeRefs((await this.startOf({ depth: depth - 1, refs: list })).refs);
      const length = sum(below, (each) => each.length);
      if (length > 0) start.push({ id: add(chunkOfRefs(below)), length });
      if (length < ref.length) break;
      this.wholeLists.add(ref.id!);
    }
    return { depth, refs: Buffer.concat(start.map(encodeRef)) };
  }

  async #choose(over: Entry, under: Entry | undefined): Promise<Entry | undefined> {
    if (under?.bytes.equals(over.bytes)) return under;
    if (over.type === 'folder' && under?.type === 'folder') return this.#layFolder(over, under);
    if (this.options.laterWins && under && under.ctimeNs >= over.ctimeNs) return under;
    if (over.type === 'folder') return this.#layFolder(over, undefined);
    const hasSameChunks = under && under.type !== 'folder' && sameContent(over.content, under.content);
    if (!hasSameChunks && !sameContent(await this.startOf(over.content), over.content)) {
      this.rejectedFiles++;
      return under;
    }
    this.taken.files++;
    this.taken.bytes += over.size;
    return over;
  }

  async #layFolder(over: Entry, under: Entry | undefined): Promise<Entry> {
    const shown = this.options.laterWins && under ? under : over;
    if (under && sameContent(over.content, under.content)) return shown;
    const { root, files, bytes, problems } = await this.lay(over.content, under?.content ?? NO_CONTENT);
    // What could not be read is counted in its folder, and has no entry that would count it again.
    return shown.with(root, { files, bytes, problems: Math.max(problems, shown.totals.problems) || undefined });
  }

  #step(): Promise<void> | undefined {
    this.#steps++;
    return this.#steps % STEPS_AT_ONCE === 0 ? yieldToEventLoop() : undefined;
  }
}
