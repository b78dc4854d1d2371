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
  /** For a folder that may be on a disk of its own. No wait for that is unbounded, or holds up any other disk. */
  diskAt?(folder: string): Disk;
  workers: Workers;
  log: Log;
}

/** The environment for work in a folder that may be on a disk of its own. */
export const environmentAt = (folder: string, env: Environment): Environment =>
  env.diskAt ? { ...env, disk: env.diskAt(folder) } : env;
