import { LIMITS } from '../../base/limits.js';
import { asBuffer } from '../../base/bytes.js';
import { sleep, systemClock } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import { codeOf } from '../../base/errors.js';
import { NoAnswer } from '../../base/pulse.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import type { DerivedKeys } from '../../crypto/hashes.js';
import { filesOf } from '../../platform/file-calls.js';
import { whyUnreadable } from '../../platform/macos/denied.js';
import {
  type AddListingChunk,
  type Content,
  ContentWriter,
  leavesOf,
  type ReadListingChunk,
} from '../format/content.js';
import { Entry } from '../format/entry.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import type { FileStarts } from './file-starts.js';
import { openFile, READ_BUFFER_BYTES, readBuffers, readRange, readSmallFiles, SMALL_FILE_BYTES } from './read-tasks.js';

const READS_AT_ONCE = 3;
const ATTEMPTS = 3;

/** A file to read. When `done` resolves it has an `entry`, a `failure`, or neither if it has vanished. */
export interface FileRead {
  path: RawPath;
  scanned: Entry;
  done?: Promise<void>;
  entry?: Entry;
  failure?: string;
}

/** One file cannot be read. It is reported, and the backup goes on. */
class Unreadable extends Error {}

const asUnreadable = (cause: unknown): Promise<never> =>
  Promise.reject(new Unreadable(whyUnreadable(cause), { cause }));

/** The memory that one read at a time is made into. */
class ReadBuffer {
  bytes = readBuffers.take();

  /** A thread that was given up may write into its buffer whenever its disk answers, so that one is never used again. */
  async use<T>(task: Promise<T>): Promise<T> {
    try {
      return await task;
    } catch (error) {
      if (error instanceof NoAnswer) this.bytes = readBuffers.take();
      throw error;
    }
  }
}

/**
 * A second change within the same tick of the file system's clock would leave ctime as it is, and go unnoticed for
 * ever. So a file is read only once its ctime is a tick old. This is about the real clock, whatever tests simulate.
 */
async function waitForCtimeTick(entries: readonly Entry[], signal: AbortSignal): Promise<void> {
  let waitMs = 0;
  const now = Date.now();
  for (const { ctimeNs } of entries) {
    // A ctime in whole seconds suggests a file system with a coarse clock, such as FAT with its two seconds.
    const tickMs = ctimeNs % 1_000_000_000n === 0n ? 2000 : 20;
    const ageMs = now - Number(ctimeNs / 1_000_000n);
    if (ageMs > -tickMs) waitMs = Math.max(waitMs, tickMs - ageMs);
  }
  if (waitMs > 0) await sleep(systemClock, waitMs, signal);
}

export interface ReaderOptions {
  workers: Workers;
  keys: DerivedKeys;
  sink: ChunkSink;
  signal: AbortSignal;
  read: ReadListingChunk;
  /** What an earlier run has read of large files. Their chunks must be ones that the sink has. */
  starts?: FileStarts;
  onBytes(bytes: number): void;
  /** So much of a file need not be read, since an earlier run has done so. */
  onResumed(bytes: number): void;
}

/** Reads files in worker threads, small ones in batches, and hands their chunks to the sink. */
export class FileReader {
  readonly #reads = new TaskGroup();
  readonly #inHand = new Map<RawPath, { entry: Entry; content: ContentWriter }>();
  #batch: FileRead[] = [];
  #batchBytes = 0;

  constructor(private readonly options: ReaderOptions) {}

  /** The large files that are being read, or were when the scan was stopped, each with its content so far. */
  inHand(add: AddListingChunk): { path: RawPath; entry: Entry; content: Content }[] {
    return [...this.#inHand].map(([path, { entry, content }]) => ({
      path,
      entry,
      content: content.fork(add).finish(),
    }));
  }

  /** Returns a promise only when the caller must wait for room. */
  add(read: FileRead): Promise<void> | undefined {
    const { size } = read.scanned;
    if (size > SMALL_FILE_BYTES) return this.#start([read], (buffer) => this.#readWithRetries(read, buffer));
    const flushing =
      this.#batchBytes + size > READ_BUFFER_BYTES || this.#batch.length >= LIMITS.filesInRead
        ? this.flush()
        : undefined;
    this.#batch.push(read);
    this.#batchBytes += size;
    return flushing;
  }

  /** Starts on the files that wait for their batch to fill. */
  async flush(): Promise<void> {
    const batch = this.#batch;
    this.#batch = [];
    this.#batchBytes = 0;
    if (batch.length > 0) await this.#start(batch, (buffer) => this.#readBatch(batch, buffer));
  }

  settled(): Promise<void> {
    return this.#reads.settled();
  }

  async #start(reads: FileRead[], work: (buffer: ReadBuffer) => Promise<void>): Promise<void> {
    await this.#reads.below(READS_AT_ONCE);
    this.options.signal.throwIfAborted();
    const buffer = new ReadBuffer();
    const done = work(buffer).finally(() => readBuffers.giveBack(buffer.bytes));
    for (const read of reads) read.done = done;
    this.#reads.add(done);
  }

  async #readBatch(batch: FileRead[], buffer: ReadBuffer): Promise<void> {
    const { workers, keys, sink, signal } = this.options;
    const scanned = batch.map((read) => read.scanned);
    await waitForCtimeTick(scanned, signal);
    const input = {
      paths: batch.map(({ path }) => path),
      entries: new Uint8Array(Buffer.concat(scanned.map(({ bytes }) => bytes))),
    };
    const reading = workers.run(readSmallFiles, { ...input, buffer: buffer.bytes, keys });
    const outcome = await buffer.use(reading).catch((error: unknown) => {
      if (!(error instanceof NoAnswer)) throw error;
    });
    if (!outcome) {
      // Only some of the files may be on the disk that does not answer. Those now fail at once.
      for (const read of batch) await this.#readWithRetries(read, buffer);
      return;
    }
    const { entries, toReadAlone, ids, spans } = outcome;
    await sink.waitForCapacity();
    for (const [position, id] of ids.entries()) {
      const at = spans[2 * position]!;
      const length = spans[2 * position + 1]!;
      sink.addData(id, buffer.bytes.subarray(at, at + length));
      this.options.onBytes(length);
    }
    const finished = Entry.split(asBuffer(entries)).values();
    for (const [position, read] of batch.entries()) {
      if (toReadAlone.includes(position)) await this.#readWithRetries(read, buffer);
      else read.entry = finished.next().value;
    }
  }

  async #readWithRetries(read: FileRead, buffer: ReadBuffer): Promise<void> {
    try {
      for (let attempt = 1; !read.entry; attempt++)
        read.entry = await this.#readOnce(read, buffer, attempt === ATTEMPTS);
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      // A file that has vanished was deleted, which is no failure. Behind a followed link, it may be an absent disk.
      if (codeOf(error.cause) !== 'ENOENT' || read.scanned.extras.followed) read.failure = error.message;
    }
    this.#inHand.delete(read.path);
  }

  /** Gives the writer what an earlier run has read of this file, and returns the offset from which to read on. */
  async #resume(path: RawPath, entry: Entry, content: ContentWriter): Promise<number> {
    const start = this.options.starts?.of(path, entry);
    if (!start) return 0;
    let offset = 0;
    for await (const refs of leavesOf(start, this.options.read)) {
      for (const ref of refs) {
        content.add(ref);
        offset += ref.length;
      }
    }
    this.options.onResumed(offset);
    return offset;
  }

  /** Undefined if the file changed meanwhile. On the last attempt it is stored as read, and flagged. */
  async #readOnce({ path, scanned }: FileRead, buffer: ReadBuffer, isLast: boolean): Promise<Entry | undefined> {
    const { workers, keys, sink, signal } = this.options;
    const { fd, entry: packed } = await workers.run(openFile, { path, scanned: scanned.pack() }).catch(asUnreadable);
    const entry = Entry.unpack(packed);
    let lastUse: Promise<unknown> | undefined;
    try {
      await waitForCtimeTick([entry], signal);
      const content = new ContentWriter(sink.addListing);
      let offset = await this.#resume(path, entry, content);
      this.#inHand.set(path, { entry, content });
      let changed = false;
      let short = false;
      do {
        signal.throwIfAborted();
        const reading = workers.run(readRange, { path, fd, offset, entry: packed, buffer: buffer.bytes, keys });
        const range = await buffer.use(reading).catch((error: unknown) => {
          if (error instanceof NoAnswer) lastUse = error.returned;
          return asUnreadable(error);
        });
        short = range.short;
        changed ||= range.changed;
        if (changed) this.#inHand.delete(path);
        if (changed && !isLast) return undefined;
        await sink.waitForCapacity();
        for (const ref of range.refs) {
          if (ref.id) sink.addData(ref.id, buffer.bytes.subarray(ref.at, ref.at + ref.length));
          content.add(ref);
          offset += ref.length;
          this.options.onBytes(ref.length);
        }
      } while (offset < entry.size && !short);
      if (!changed) return entry.with(content.finish());
      const { name, type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode } = entry;
      const fields = { name, type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode, size: offset };
      return Entry.of(fields, { ...entry.extras, unsettled: true }, content.finish());
    } finally {
      const close = (): Promise<void> =>
        filesOf(workers)
          .close(path, fd)
          .catch(() => undefined);
      // A thread that was given up still has the file, and its number must not go to another.
      if (lastUse) void lastUse.then(close);
      else await close();
    }
  }
}
