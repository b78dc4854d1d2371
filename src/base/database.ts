import { crc32 } from 'node:zlib';
import type { Disk, KeyValues, Write } from './disk.js';
import { codeOf, DibsError } from './errors.js';

export class CacheDamaged extends DibsError {
  constructor() {
    super('The local cache is damaged. It is rebuilt from the holders when dibs next starts: dibs stop; dibs start');
  }
}

/** Level does not check what it reads, so each value ends with a checksum of itself and its key. */
function stamped(key: string, value: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(value.length + 4);
  value.copy(bytes);
  bytes.writeUInt32BE(crc32(value, crc32(key)), value.length);
  return bytes;
}

function unstamped(key: string, bytes: Buffer): Buffer {
  const value = bytes.subarray(0, -4);
  if (bytes.length < 4 || bytes.readUInt32BE(value.length) !== crc32(value, crc32(key))) throw new CacheDamaged();
  return value;
}

function* allStamped(writes: Iterable<Write>): Generator<Write> {
  for (const write of writes) yield write.type === 'put' ? { ...write, value: stamped(write.key, write.value) } : write;
}

/** The local cache, in Level. Each user keeps to its own key prefixes. */
export class Database {
  private constructor(private readonly level: KeyValues) {}

  /** A cache that does not open is thrown away: it is rebuilt from the holders. The caller holds the node's lock. */
  static async open(path: string, disk: Disk): Promise<Database> {
    const open = async (): Promise<Database> => new Database(await disk.openKeyValues(path));
    try {
      return await open();
    } catch (error) {
      if (/No space left|Too many open files/.test(String((error as Error).cause))) throw (error as Error).cause;
      await disk.remove(path);
      return open();
    }
  }

  get(key: string): Buffer | undefined {
    const bytes = this.level.get(key);
    return bytes && unstamped(key, bytes);
  }

  /** All or nothing. With `durable`, this and all earlier writes survive a power cut. */
  write(writes: Iterable<Write>, durable = false): Promise<void> {
    return this.level.write(allStamped(writes), durable);
  }

  /** Every entry under `prefix`, with the prefix cut from its key. */
  async *entries(prefix: string): AsyncGenerator<[string, Buffer]> {
    for await (const [key, value] of this.level.entries(prefix)) {
      yield [key.slice(prefix.length), unstamped(key, value)];
    }
  }

  close(): Promise<void> {
    return this.level.close();
  }
}

export function isDatabaseDamage(error: unknown): boolean {
  return (
    error instanceof CacheDamaged ||
    codeOf(error) === 'LEVEL_CORRUPTION' ||
    /^Corruption: /.test((error as Error | undefined)?.message ?? '')
  );
}
