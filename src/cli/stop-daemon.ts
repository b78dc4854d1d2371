import { existsSync, readFileSync } from 'node:fs';
import { SECOND, sleep, systemClock } from '../base/clock.js';
import { DibsError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { defaultPaths } from '../config/paths.js';
import { socketClient } from '../control/client.js';
import { runningNode } from './connect.js';
import type { Terminal } from './terminal.js';

const STOP_TIMEOUT_MS = 60 * SECOND;

function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    // A process that has ended stays as a zombie (state Z) until its parent collects it, and counts as dead.
    return (
      process.platform !== 'linux' ||
      !existsSync(`/proc/${pid}`) ||
      !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'))
    );
  } catch {
    return false;
  }
}

/** Returns once the daemon has ended, and whether there was one. */
export async function stopDaemon(terminal: Terminal): Promise<boolean> {
  const running = await runningNode(terminal);
  if (running?.daemon) {
    await socketClient(defaultPaths().socket)('stop', {}, terminal.asCall());
    const deadline = performance.now() + STOP_TIMEOUT_MS;
    while (isAlive(running.pid)) {
      if (performance.now() > deadline)
        throw new DibsError(
          `The daemon has not stopped. Killing it loses nothing: ${IS_WINDOWS ? 'taskkill /f /pid' : 'kill -9'} ${running.pid}`,
        );
      await sleep(systemClock, 20, terminal.signal);
    }
  }
  return running?.daemon ?? false;
}
