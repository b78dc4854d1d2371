import { crc32 } from 'node:zlib';
import { Level } from 'level';
import type { Disk } from './disk.js';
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

export type Write = { type: 'put'; key: string; value: Buffer } | { type: 'del'; key: string };

/** The local cache, in Level. Each user keeps to its own key prefixes. */
export class Database {
  private constructor(private readonly level: Level<string, Buffer>) {}

  /** A cache that does not open is thrown away: it is rebuilt from the holders. The caller holds the node's lock. */
  static async open(path: string, disk: Disk): Promise<Database> {
    const open = async (): Promise<Database> => {
      // Keys are random, so Level's own cache of blocks seldom has the next one.
      const level = new Level<string, Buffer>(path, { valueEncoding: 'buffer', cacheSize: 1 << 20 });
      await level.open();
      return new Database(level);
    };
    try {
      return await open();
    } catch (error) {
      if (/No space left|Too many open files/.test(String((error as Error).cause))) throw (error as Error).cause;
      await disk.remove(path);
      return open();
    }
  }

  get(key: string): Buffer | undefined {
    const bytes = this.level.getSync(key);
    return bytes && unstamped(key, bytes);
  }

  /** All or nothing. With `durable`, this and all earlier writes survive a power cut. */
  async write(writes: Iterable<Write>, durable = false): Promise<void> {
    const batch = this.level.batch();
    for (const write of writes) {
      if (write.type === 'put') batch.put(write.key, stamped(write.key, write.value));
      else batch.del(write.key);
    }
    await batch.write({ sync: durable });
  }

  /** Every entry under `prefix`, with the prefix cut from its key. */
  async *entries(prefix: string): AsyncGenerator<[string, Buffer]> {
    for await (const [key, value] of this.level.iterator({ gte: prefix, lt: `${prefix}\x7f` })) {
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
