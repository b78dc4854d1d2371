import { basename } from 'node:path';
import type { Disk } from '../base/disk.js';
import { FormatError } from '../base/errors.js';
import { NewerFormat } from '../base/records.js';
import { shellWord } from '../base/text.js';
import type { Paths } from '../config/paths.js';

/** The files of the state folder that are not caches, by their names in `Paths`. */
export type StateFile = 'key' | 'node' | 'contracts' | 'writer';

/** A state file is empty, damaged or missing, and the node must not run without it. */
export class DamagedState extends FormatError {}

/** Whether the folder has the files that only a contract or a root brings about. */
export async function hasBeenUsed(paths: Paths, disk: Disk): Promise<boolean> {
  return (await disk.sizeOf(paths.writer)) !== undefined || (await disk.sizeOf(paths.contracts)) !== undefined;
}

async function wayBack(file: StateFile, paths: Paths, disk: Disk): Promise<string> {
  // No holder knows a node that never had one, so there is nothing to recover it from.
  if (!(await hasBeenUsed(paths, disk)) && (file === 'key' || file === 'node')) {
    const init = file === 'key' ? 'dibs init' : `dibs init --key ${shellWord(paths.key)}`;
    return `If this node has had a peer, run: dibs recover --kit FILE. If it never had one, remove ${paths.node}, then run: ${init}`;
  }
  const unharmed = 'That does no harm to the backup or to what you hold for others.';
  if (file === 'key') return `${unharmed} Put a copy back, or run: dibs recover --kit FILE`;
  // Mending writer.json puts this copy in charge, as any recovery does.
  const mend = file === 'writer' ? 'Unless another machine has taken over from this one, mend' : 'Mend';
  return `${unharmed} ${mend} ${basename(paths[file])} with "dibs recover --kit FILE", or: dibs recover --key ${shellWord(paths.key)}`;
}

/** The error for a state file, with the way back. @param problem One sentence. By default, that the file is missing. */
export async function damagedState(
  file: StateFile,
  paths: Paths,
  disk: Disk,
  problem = `${paths[file]} is missing.`,
): Promise<DamagedState> {
  return new DamagedState(`${problem}\n${await wayBack(file, paths, disk)}`);
}

/** Waits for a state file to be read, and adds the way back if it is damaged. What a newer dibs wrote is no damage. */
export async function orWayBack<T>(reading: Promise<T>, file: StateFile, paths: Paths, disk: Disk): Promise<T> {
  try {
    return await reading;
  } catch (error) {
    if (!(error instanceof FormatError) || error instanceof NewerFormat) throw error;
    throw await damagedState(file, paths, disk, error.message);
  }
}

/** For `.catch`: turns a damaged state file into undefined, and rethrows the rest. */
export function unlessDamaged(error: unknown): undefined {
  if (!(error instanceof DamagedState)) throw error;
  return undefined;
}
