import { Level } from 'level';
import { KiB } from './bytes.js';
import type { KeyValues } from './key-values.js';

const BATCH = { entries: 500, bytes: 256 * KiB };

/** @throws Level's own error, whose `cause` says why. */
export async function openLevel(path: string): Promise<KeyValues> {
  // Keys are random, so Level's own cache of blocks seldom has the next one.
  const level = new Level<string, Buffer>(path, { valueEncoding: 'buffer', cacheSize: 1 << 20 });
  await level.open();
  return {
    get: (key) => level.getSync(key),
    async write(writes, durable) {
      const batch = level.batch();
      for (const write of writes) {
        if (write.type === 'put') batch.put(write.key, write.value);
        else batch.del(write.key);
      }
      await batch.write({ sync: durable });
    },
    async *batches(prefix) {
      const iterator = level.iterator({ gte: prefix, lt: `${prefix}\x7f`, highWaterMarkBytes: BATCH.bytes });
      try {
        for (;;) {
          const batch = await iterator.nextv(BATCH.entries);
          if (batch.length === 0) return;
          yield batch;
        }
      } finally {
        await iterator.close();
      }
    },
    close: () => level.close(),
  };
}
