// Loaded into a daemon with --import. At SIGUSR2 it writes down the longest time for which the event loop was held, and starts anew.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  // The time between two ticks is measured, so the figure is up to one tick too high.
  const delays = monitorEventLoopDelay({ resolution: 20 });
  delays.enable();
  process.on('SIGUSR2', () => {
    writeFileSync(join(process.env.DIBS_DIR, 'held-ms'), String(delays.max / 1e6));
    delays.reset();
  });
}
