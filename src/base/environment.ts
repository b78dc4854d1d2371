import type { Clock } from './clock.js';
import type { Disk } from './disk.js';
import type { Random } from './random.js';
import type { Workers } from './workers.js';

export interface Log {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** The outside world, passed in so that tests can run many nodes, and months, in one process. */
export interface Environment {
  clock: Clock;
  random: Random;
  disk: Disk;
  workers: Workers;
  log: Log;
}
