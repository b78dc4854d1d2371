import { renameSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import type Pino from 'pino';
import { MiB } from '../base/bytes.js';
import { systemClock } from '../base/clock.js';
import { ensure } from '../base/collections.js';
import { type Disk, realDisk } from '../base/disk.js';
import type { Environment, Log } from '../base/environment.js';
import { systemRandom } from '../base/random.js';
import type { Paths } from '../config/paths.js';
import type { StartTransport } from '../peer/wire/transport.js';
import { diskInThreads } from '../platform/disk-in-threads.js';
import { manageMemory } from '../platform/memory.js';
import {
  dropFromCache,
  freeBytesAt,
  pageOutFiles,
  releaseFreedMemory,
  reuseFreedMemory,
} from '../platform/system-calls.js';
import { threadWorkers } from '../platform/worker-threads.js';

const LOG_BYTES = 10 * MiB;

/** JSON lines in `path`, which moves to `path.1` when it is full. A log that cannot be written stops nothing. */
function fileLog(path: string): Log {
  let open: { logger: Pino.Logger; destination: ReturnType<typeof Pino.destination> } | undefined;
  let mayBeTorn = false;
  const at = (level: keyof Log) => (fields: object, message: string) => {
    try {
      if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > LOG_BYTES) {
        renameSync(path, `${path}.1`);
        open?.destination.reopen();
      }
      if (!open) {
        const pino = createRequire(import.meta.url)('pino') as typeof Pino;
        const destination = pino.destination({ dest: path, sync: true, mode: 0o600, maxLength: MiB });
        open = {
          destination,
          logger: pino({ base: undefined, timestamp: pino.stdTimeFunctions.isoTime }, destination),
        };
      }
      if (mayBeTorn) open.destination.write('\n');
      open.logger[level](fields, message);
      mayBeTorn = false;
    } catch {
      // The log itself has failed, so the error cannot be reported. The logger is thrown away, because pino would queue
      // the lines and, once it had too many, drop all later ones.
      open?.destination.on('error', () => undefined).destroy();
      open = undefined;
      mayBeTorn = true;
    }
  };
  return { info: at('info'), warn: at('warn'), error: at('error') };
}

/** The real clock, randomness, disk, workers and log. Stop its workers when done. */
export function systemEnvironment(paths: Paths): Environment {
  manageMemory({ onBusy: reuseFreedMemory, giveBack: releaseFreedMemory, unmapFiles: () => pageOutFiles('.ldb') });
  const workers = threadWorkers();
  const disks = new Map<string, Disk>();
  const inThreads = diskInThreads(workers);
  return {
    clock: systemClock,
    random: systemRandom,
    // Shards are seldom read again soon, and would push the user's own files out of the cache.
    disk: {
      ...realDisk({ afterLargeFile: dropFromCache, freeBytesAt }),
      // To hand each call of each small file to Node's own threads costs ten times as much as the reading.
      readStarts: (...args) => inThreads.readStarts(...args),
    },
    diskAt: (folder) => ensure(disks, folder, () => diskInThreads(workers)),
    workers,
    log: fileLog(paths.log),
  };
}

/** libp2p takes 0.4 s to load, so that waits until a command needs the network. */
export const startTransport: StartTransport = async (listen, accept) =>
  (await import('../peer/libp2p/transport.js')).startLibp2p(listen, accept);
