import { z } from 'zod';
import type { Disk } from '../base/disk.js';
import { FormatError } from '../base/errors.js';
import { readJson, writeJson } from '../base/state-file.js';
import type { Paths } from '../config/paths.js';

// A drill is the nearest thing to a fire, so no verdict may say "safe" after one has failed. The drill does not open
// the node, which may be running or locked, and so it leaves this file in the node's folder.

const failedDrillSchema = z.object({ time: z.number().optional() });
export type FailedDrill = z.infer<typeof failedDrillSchema>;

export const noteFailedDrill = (paths: Paths, disk: Disk, time: number): Promise<void> =>
  writeJson(disk, paths.failedDrill, { time });

export const notePassedDrill = (paths: Paths, disk: Disk): Promise<void> => disk.remove(paths.failedDrill);

/** Undefined unless the last drill failed. A damaged file still says that much. */
export function readFailedDrill(paths: Paths, disk: Disk): Promise<FailedDrill | undefined> {
  return readJson(disk, paths.failedDrill, failedDrillSchema).catch((error: unknown) => {
    if (!(error instanceof FormatError)) throw error;
    return {};
  });
}
