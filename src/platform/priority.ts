import { readdirSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';

export const NICE = 10;

/** A priority is a courtesy: a thread that has ended, or a system that forbids the change, stops nothing. */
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
 * @param ownsSession Linux may share the processor out by session first, so a detached daemon must lower its own.
 */
export function lowerPriority(ownsSession: boolean): void {
  const lower = (id: number): void => attempt(() => setPriority(id, Math.max(NICE, getPriority(id))));
  lower(0);
  if (process.platform !== 'linux') return;
  // There each thread has a priority of its own.
  attempt(() => readdirSync('/proc/self/task').map(Number).forEach(lower));
  if (ownsSession) attempt(() => writeFileSync('/proc/self/autogroup', String(NICE)));
}
