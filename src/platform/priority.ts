import { readdirSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';

export const NICE = 10;

/** Ignores a failure: the thread may have ended or the system may forbid the change, and dibs works at any priority. */
function attempt(step: () => void): void {
  try {
    step();
  } catch {
    // The daemon runs at the priority that it was given.
  }
}

/**
 * Makes this process, and the threads and commands that it starts later, give way to the user's work. Linux derives
 * the priority for the disk from this too.
 * @param ownsSession The daemon is detached. Linux may divide the processor among sessions before it looks at their
 *   processes, so the session's priority is lowered too.
 */
export function lowerPriority(ownsSession: boolean): void {
  const lower = (id: number): void => attempt(() => setPriority(id, Math.max(NICE, getPriority(id))));
  lower(0);
  if (process.platform !== 'linux') return;
  // On Linux each thread has a priority of its own.
  attempt(() => readdirSync('/proc/self/task').map(Number).forEach(lower));
  if (ownsSession) attempt(() => writeFileSync('/proc/self/autogroup', String(NICE)));
}
