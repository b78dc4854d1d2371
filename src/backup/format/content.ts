import { yieldToEventLoop } from '../../base/concurrency.js';
import { DibsError, FormatError, Interrupted, UsageError } from '../../base/errors.js';
import type { ChunkId } from '../../base/ids.js';
import { NewerFormat } from '../../base/records.js';

/**
 * Says which chunks make up a file or a folder's listing. `refs` is a row of references, each 32 bytes of chunk id and
 * 8 of length. An id of zeros stands for a hole. At depth 0 they refer to the chunks themselves. At a greater depth
 * each refers to a listing chunk that holds further references, one level less deep.
 */
export interface Content {
  depth: number;
  refs: Buffer;
}

export interface Ref {
  /** None for a hole. */
  id?: ChunkId;
  length: number;
}

export const REF_BYTES = 40;
/** The most references that an entry holds itself. More go into listing chunks. */
export const INLINE_REFS = 16;
export const MAX_DEPTH = 12;
export const NO_CONTENT: Content = { depth: 0, refs: Buffer.alloc(0) };

/** The first byte of a listing chunk says what it holds, and in which format. */
export const LISTING_CHUNK = { entries: 1, refs: 2 } as const;

const MIN_REFS = 32;
const MAX_REFS = 1024;
const HOLE = '0'.repeat(64);

export type ReadListingChunk = (id: ChunkId) => Promise<Buffer>;
/** Stores a listing chunk, and returns its id. */
export type AddListingChunk = (chunk: Buffer) => ChunkId;

/**
 * Checks the type byte of a listing chunk, and returns the rest, which is never empty. The chunk has been checked
 * against its id already, so an unknown type means a newer dibs and not damage.
 */
export function bodyOfListingChunk(chunk: Buffer, type: number): Buffer {
  if (chunk[0]! > LISTING_CHUNK.refs) throw new NewerFormat('A listing');
  if (chunk[0] !== type || chunk.length < 2) throw new FormatError('A listing is damaged.');
  return chunk.subarray(1);
}

export function encodeRef({ id, length }: Ref): Buffer {
  const ref = Buffer.allocUnsafe(REF_BYTES);
  ref.write(id ?? HOLE, 'hex');
  ref.writeUInt32BE(Math.floor(length / 2 ** 32), 32);
  ref.writeUInt32BE(length % 2 ** 32, 36);
  return ref;
}

/** The listing chunk that holds these references. */
export const chunkOfRefs = (refs: Ref[]): Buffer =>
  Buffer.concat([Buffer.of(LISTING_CHUNK.refs), ...refs.map(encodeRef)]);

export function checkRefs(refs: Buffer): void {
  if (refs.length % REF_BYTES !== 0) throw new FormatError('A list of chunks is damaged.');
}

const lengthOfRefAt = (refs: Buffer, at: number): number =>
  refs.readUInt32BE(at + 32) * 2 ** 32 + refs.readUInt32BE(at + 36);

function totalLengthOf(refs: Buffer): number {
  checkRefs(refs);
  let total = 0;
  for (let at = 0; at < refs.length; at += REF_BYTES) total += lengthOfRefAt(refs, at);
  return total;
}

export function decodeRefs(refs: Buffer): Ref[] {
  checkRefs(refs);
  const decoded: Ref[] = [];
  for (let at = 0; at < refs.length; at += REF_BYTES) {
    const id = refs.toString('hex', at, at + 32);
    const length = lengthOfRefAt(refs, at);
    decoded.push({ id: id === HOLE ? undefined : (id as ChunkId), length });
  }
  return decoded;
}

/**
 * For `.catch`: turns a failure to get stored data, which is any DibsError but an interruption or a
 * mistake in what was typed, into undefined, and rethrows the rest.
 * A backup, for example, can do without the previous listing by reading the files again.
 */
export function unlessLost(error: unknown): undefined {
  if (!(error instanceof DibsError) || error instanceof Interrupted || error instanceof UsageError) throw error;
  return undefined;
}

export const wrongSize = (): FormatError => new FormatError('its chunks do not add up to its size');

export function sameContent(a: Content, b: Content): boolean {
  return a.depth === b.depth && a.refs.equals(b.refs);
}

/**
 * The references one level below `ref`. Their lengths must add up to its own, which must not be zero. Otherwise a few
 * forged chunks could expand into a vast tree that holds no bytes.
 */
export async function refsBelow({ id, length }: Ref, read: ReadListingChunk): Promise<Buffer> {
  const refs = id && length > 0 && bodyOfListingChunk(await read(id), LISTING_CHUNK.refs);
  if (refs && totalLengthOf(refs) === length) return refs;
  throw new FormatError('A list of chunks is damaged.');
}

/** The chunks and holes of some content, in order, a batch at a time. */
export async function* leavesOf({ depth, refs }: Content, read: ReadListingChunk): AsyncGenerator<Ref[]> {
  if (depth === 0) {
    yield decodeRefs(refs);
    return;
  }
  for (const ref of decodeRefs(refs)) {
    yield* leavesOf({ depth: depth - 1, refs: await refsBelow(ref, read) }, read);
    // Reading a cached list never waits. Without this, a huge file would block the event loop and any interruption.
    await yieldToEventLoop();
  }
}

/**
 * Builds the Content of a file or listing of any length, in bounded memory. Where a list of references ends depends on
 * the ids in it and not on their positions, so an edit to a large file changes only a few lists.
 */
export class ContentWriter {
  #levels: Ref[][] = [[]];

  constructor(private readonly addChunk: AddListingChunk) {}

  add(ref: Ref, depth = 0): void {
    const level = (this.#levels[depth] ??= []);
    const last = level.at(-1);
    if (!ref.id && last && !last.id) last.length += ref.length;
    else level.push({ id: ref.id, length: ref.length });
    // One id in 128 sorts below '02'.
    if (level.length >= MAX_REFS || (level.length >= MIN_REFS && ref.id && ref.id < '02')) this.#cut(depth);
  }

  /** A writer that has what this one has, so that the content so far can be finished while this one goes on. */
  fork(addChunk: AddListingChunk): ContentWriter {
    const fork = new ContentWriter(addChunk);
    fork.#levels = this.#levels.map((level) => level.map((ref) => ({ ...ref })));
    return fork;
  }

  finish(): Content {
    for (let depth = 0; ; depth++) {
      const level = this.#levels[depth]!;
      if (depth === this.#levels.length - 1 && level.length <= INLINE_REFS) {
        return { depth, refs: Buffer.concat(level.map(encodeRef)) };
      }
      if (level.length > 0) this.#cut(depth);
    }
  }

  #cut(depth: number): void {
    const refs = this.#levels[depth]!.splice(0);
    const id = this.addChunk(chunkOfRefs(refs));
    this.add({ id, length: refs.reduce((total, { length }) => total + length, 0) }, depth + 1);
  }
}
