import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { MiB } from './bytes.js';
import { Semaphore } from './concurrency.js';
import type { Disk } from './disk.js';
import { asError, codeOf, DibsError } from './errors.js';
import type { KeyValues, Write } from './key-values.js';

export class CacheDamaged extends DibsError {
  constructor() {
    super('The local cache is damaged. It is rebuilt from the holders when dibs next starts: dibs stop; dibs start');
  }
}

/** Level could not write because the disk is full. Like a system error, it has `code` and `path`. */
export class LevelFull extends Error {
  constructor(
    readonly code: string,
    readonly path: string,
    options: ErrorOptions,
  ) {
    super(`There is no room for ${path}`, options);
  }
}

/** Level reports a full disk only in the text of its error. This turns that into LevelFull, and keeps other errors. */
export function levelFailure(error: unknown, path: string): Error {
  const text = `${String(error)} ${String((error as Error).cause)}`;
  const code = /No space left/i.test(text) ? 'ENOSPC' : /quota exceeded/i.test(text) ? 'EDQUOT' : undefined;
  return code ? new LevelFull(code, path, { cause: error }) : asError(error);
}

/** Level does not check what it reads, so each value ends with a checksum of itself and its key. */
function withChecksum(key: string, value: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(value.length + 4);
  value.copy(bytes);
  bytes.writeUInt32BE(crc32(value, crc32(key)), value.length);
  return bytes;
}

function verifiedValue(key: string, bytes: Buffer): Buffer {
  const value = bytes.subarray(0, -4);
  if (bytes.length < 4 || bytes.readUInt32BE(value.length) !== crc32(value, crc32(key))) throw new CacheDamaged();
  return value;
}

function* withChecksums(writes: Iterable<Write>): Generator<Write> {
  for (const write of writes)
    yield write.type === 'put' ? { ...write, value: withChecksum(write.key, write.value) } : write;
}

/**
 * Level closes a full log without syncing it, so a power cut may drop the end of one log and keep the next: a hole in the
 * run of writes. So each write replaces the mark of the one before with its own. A hole leaves two marks.
 */
const MARK = 'write:';

/** The number of the last write. @throws CacheDamaged if there is a hole. */
async function lastWriteIn(level: KeyValues): Promise<number> {
  const marks: number[] = [];
  for await (const batch of level.batches(MARK)) marks.push(...batch.map(([key]) => Number(key.slice(MARK.length))));
  if (marks.length > 1) throw new CacheDamaged();
  return marks[0] ?? 0;
}

/** The local cache, in Level. The parts of dibs that share it each have their own key prefixes. */
export class Database {
  readonly #writing = new Semaphore();
  /** Why a write failed, until Level has been opened anew. */
  #failure: Error | undefined;
  /** False from the moment Level is closed for reopening until that has succeeded. */
  #isReadable = true;
  /** `close` was called, so Level must not be reopened. */
  #isClosed = false;
  /** How many calls of `withoutReopening` are under way. */
  #protectedReaders = 0;

  private constructor(
    private level: KeyValues,
    private lastWrite: number,
    private readonly path: string,
    private readonly disk: Disk,
  ) {}

  /** A cache that does not open, or has a hole, is thrown away: it is rebuilt from the holders. The caller holds the node's lock. */
  static async open(path: string, disk: Disk): Promise<Database> {
    const open = async (): Promise<Database> => {
      const level = await disk.openKeyValues(path);
      try {
        return new Database(level, await lastWriteIn(level), path, disk);
      } catch (error) {
        await level.close();
        throw error;
      }
    };
    try {
      return await open();
    } catch (error) {
      const failure = levelFailure(error, path);
      // A full disk or a lack of file descriptors does not mean that the cache is damaged, so it is kept.
      if (failure instanceof LevelFull) throw failure;
      if (/Too many open files/.test(String((error as Error).cause))) throw (error as Error).cause;
      await disk.remove(path);
      return open();
    }
  }

  get(key: string): Buffer | undefined {
    if (this.#failure && !this.#isReadable) throw this.#failure;
    const bytes = this.level.get(key);
    return bytes && verifiedValue(key, bytes);
  }

  /** All or nothing. With `durable`, this and all earlier writes survive a power cut, or else the whole cache is rebuilt. */
  write(writes: Iterable<Write>, durable = false): Promise<void> {
    return this.#writing.run(async () => {
      if (this.#failure) await this.#reopen(this.#failure);
      // A hole that began with the very first write would leave only one mark.
      const isFirst = this.lastWrite === 0;
      const marked = withChecksums(this.#withMark(writes));
      await this.level.write(marked, durable || isFirst).catch((error: unknown) => this.#fail(error));
    });
  }

  /**
   * Runs work whose reads must not fail. After a failed write Level has to be reopened, and cannot be read meanwhile.
   * So that is tried before the work starts, and not again until it ends. Once a write has failed, all writes fail
   * until then.
   */
  async withoutReopening<T>(work: () => Promise<T>): Promise<T> {
    await this.#writing.run(async () => {
      if (this.#failure) await this.#reopen(this.#failure).catch(() => undefined);
      this.#protectedReaders++;
    });
    return work().finally(() => this.#protectedReaders--);
  }

  /** Every entry under `prefix`, with the prefix cut from its key. */
  async *entries(prefix: string): AsyncGenerator<[string, Buffer]> {
    for await (const batch of this.batches(prefix)) yield* batch;
  }

  /** The same, which costs less for very many. */
  async *batches(prefix: string): AsyncGenerator<[string, Buffer][]> {
    for await (const batch of this.level.batches(prefix))
      yield batch.map(([key, value]) => [key.slice(prefix.length), verifiedValue(key, value)]);
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#writing.run(() => this.level.close());
  }

  *#withMark(writes: Iterable<Write>): Generator<Write> {
    let isEmpty = true;
    for (const write of writes) {
      isEmpty = false;
      yield write;
    }
    if (isEmpty) return;
    yield { type: 'del', key: `${MARK}${this.lastWrite}` };
    this.lastWrite++;
    yield { type: 'put', key: `${MARK}${this.lastWrite}`, value: Buffer.alloc(0) };
  }

  #fail(error: unknown): never {
    this.#failure = levelFailure(error, this.path);
    throw this.#failure;
  }

  /**
   * After one failed write, Level either refuses all others, or appends them to a torn log and drops them when it next
   * opens. Reopening cures both. But opening rewrites the logs and would fail on a full disk, leaving nothing to read
   * from. So until there is room for that, Level stays open for reading and this throws `failure` again.
   */
  async #reopen(failure: Error): Promise<void> {
    const { level, path, disk } = this;
    let neededBytes = MiB;
    for (const name of await disk.list(path)) {
      if (/\.log$|^MANIFEST-/.test(name)) neededBytes += 2 * ((await disk.sizeOf(join(path, name))) ?? 0);
    }
    if (this.#isClosed || this.#protectedReaders > 0 || (await disk.freeBytes(path)) < neededBytes) throw failure;
    this.#isReadable = false;
    await level.close();
    this.level = await disk.openKeyValues(path).catch((error: unknown) => this.#fail(error));
    // The write that failed may be there or not.
    this.lastWrite = await lastWriteIn(this.level);
    this.#isReadable = true;
    this.#failure = undefined;
  }
}

export function isDatabaseDamage(error: unknown): boolean {
  return (
    error instanceof CacheDamaged ||
    codeOf(error) === 'LEVEL_CORRUPTION' ||
    /^Corruption: /.test((error as Error | undefined)?.message ?? '')
  );
}
