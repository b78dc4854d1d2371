import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { IS_WINDOWS } from '../base/system.js';
import { jobAround } from './windows/calls.js';

/** How to start a process so that `groupOf` reaches all that it starts. On Windows, `detached` would open windows. */
export const AS_GROUP: SpawnOptions = { detached: !IS_WINDOWS, windowsHide: true };

/** Returns a function that signals a process and all that it has started. On Windows, any signal ends them at once. */
export function groupOf(child: ChildProcess): (signal: NodeJS.Signals) => void {
  if (IS_WINDOWS) {
    const job = jobAround(child.pid!);
    child.once('close', () => job.close());
    return () => job.end();
  }
  return (signal) => {
    try {
      process.kill(-child.pid!, signal);
    } catch {
      // All of it has ended already.
    }
  };
}
