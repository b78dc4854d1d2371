import { DibsError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import { accountName, NO_OWNER } from '../../platform/accounts.js';
import { type Content, ContentWriter, type ReadListingChunk, unlessLost } from '../format/content.js';
import { lookUp } from '../browse/tree.js';
import { Entry, type EntryFields } from '../format/entry.js';
import { entriesOf, ListingWriter } from '../format/listing.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import type { Repository } from '../repository/repository.js';
import { chunkBuffer, readBuffers } from './read-tasks.js';
import type { Problem, Tree } from './tree-builder.js';

export interface StreamSource {
  /** The path that the stream gets in the snapshot. */
  segments: RawPath[];
  /** It must throw, not end, if its writer is cut off. */
  stream: AsyncIterable<Uint8Array>;
}

/** The output of one of a job's commands. It stands at the top of the job's snapshot. */
export interface JobStream {
  name: RawPath;
  /** Starts the command. If that fails in any way, the stream throws StreamFailed. */
  open: (signal: AbortSignal) => AsyncIterable<Uint8Array>;
}

/** The message completes a sentence that begins with "The command". */
export class StreamFailed extends DibsError {}

interface StreamOptions {
  allowEmpty: boolean;
  /** Told of each further part that has come. */
  onBytes: (bytes: number) => void;
}

/** Stores a stream, such as a database dump, and returns its entry, as a private file. */
async function storeStream(
  { env, keys }: Repository,
  name: RawPath,
  stream: AsyncIterable<Uint8Array>,
  sink: ChunkSink,
  options: StreamOptions,
): Promise<Entry> {
  const content = new ContentWriter(sink.addListing);
  const buffer = readBuffers.take();
  let filled = 0;
  let size = 0;
  const cut = async (isLast: boolean): Promise<void> => {
    let taken = 0;
    for (const ref of await env.workers.run(chunkBuffer, { buffer, length: filled, isLast, keys })) {
      taken += ref.length;
      sink.addData(ref.id!, buffer.subarray(ref.at, taken));
      content.add(ref);
    }
    buffer.copyWithin(0, taken, filled);
    filled -= taken;
    size += taken;
    await sink.waitForCapacity();
  };
  for await (const bytes of stream) {
    options.onBytes(bytes.length);
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + buffer.length - filled);
      buffer.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled === buffer.length) await cut(false);
    }
  }
  await cut(true);
  readBuffers.giveBack(buffer);
  const mtimeNs = BigInt(Math.floor(env.clock.now())) * 1_000_000n;
  return Entry.of({ ...ownedByUs(), name, type: 'file', mode: 0o600, mtimeNs, size }, {}, content.finish());
}

function ownedByUs(): Pick<EntryFields, 'uid' | 'gid' | 'user' | 'group' | 'ctimeNs' | 'inode'> {
  const [uid, gid] = [process.getuid?.() ?? NO_OWNER, process.getgid?.() ?? NO_OWNER];
  return { uid, gid, user: accountName('user', uid), group: accountName('group', gid), ctimeNs: 0n, inode: 0n };
}

/** Makes a tree that has only the stream. */
export async function scanStream(
  repository: Repository,
  { segments, stream }: StreamSource,
  sink: ChunkSink,
  options: StreamOptions,
): Promise<Tree> {
  let entry = await storeStream(repository, segments.at(-1)!, stream, sink, options);
  const { size: bytes } = entry;
  if (bytes === 0 && !options.allowEmpty) {
    throw new DibsError(
      'Standard input was empty, so the command before the pipe may have failed. To store it anyway: --allow-empty',
    );
  }
  const listingOf = (only: Entry): Content => {
    const listing = new ListingWriter(sink.addListing);
    listing.add(only);
    return listing.finish();
  };
  // Wraps the file in one folder for each segment of its path, from the inside out.
  for (const name of segments.slice(0, -1).reverse()) {
    const fields: EntryFields = { ...ownedByUs(), name, type: 'folder', mode: 0o700, mtimeNs: 0n, size: 0 };
    entry = Entry.of(fields, { implied: true, files: 1, bytes }, listingOf(entry));
  }
  return { root: listingOf(entry), files: 1, bytes, problems: 0 };
}

interface JobStreamOptions extends StreamOptions {
  previous: Content | undefined;
  /** It must find the listings of the tree too. */
  read: ReadListingChunk;
  signal: AbortSignal;
  onProblem(problem: Problem): void;
}

/** Runs a job's streams in turn, and adds them to the tree of its files. One that fails keeps its last good version. */
export async function withJobStreams(
  repository: Repository,
  tree: Tree,
  streams: JobStream[],
  sink: ChunkSink,
  options: JobStreamOptions,
): Promise<Tree & { failedStreams: number; streamBytes: number }> {
  const { previous, read, signal } = options;
  const entries: Entry[] = [];
  for await (const some of entriesOf(tree.root, read)) entries.push(...some);
  const counts = { failedStreams: 0, streamBytes: 0 };
  for (const { name, open } of streams) {
    const isTaken = entries.some((each) => each.name === name);
    try {
      if (isTaken) throw new StreamFailed(`was not run, since the job also has the path /${name}`);
      const entry = await storeStream(repository, name, open(signal), sink, options);
      if (entry.size === 0 && !options.allowEmpty)
        throw new StreamFailed('wrote nothing (to accept that: allow_empty)');
      entries.push(entry.with(entry.content, { stream: true }));
      counts.streamBytes += entry.size;
    } catch (error) {
      if (!(error instanceof StreamFailed)) throw error;
      const kept = previous && !isTaken ? await lookUp(previous, name, read).catch(unlessLost) : undefined;
      if (kept) entries.push(kept);
      counts.failedStreams++;
      options.onProblem({ path: name, reason: `its command ${error.message}`, outcome: kept ? 'kept' : 'skipped' });
    }
  }
  const listing = new ListingWriter(sink.addListing);
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) listing.add(entry);
  return { root: listing.finish(), ...listing.totals, problems: tree.problems + counts.failedStreams, ...counts };
}
