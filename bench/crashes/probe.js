// Preloaded into a daemon with --import. On SIGUSR2 it collects garbage and prints what the process holds on to.
import { createHook } from 'node:async_hooks';
import { openSync } from 'node:fs';
import { setInterval } from 'node:timers';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isMainThread } from 'node:worker_threads';

if (isMainThread) {
  // process.getActiveResourcesInfo() leaves out timers that are unreferenced.
  const timers = new Set();
  createHook({ init: (id, type, trigger, resource) => type === 'Timeout' && timers.add(resource) }).enable();
  const forgetEnded = () => timers.forEach((timer) => timer._destroyed && timers.delete(timer));
  setInterval(forgetEnded, 1000).unref();

  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  process.on('SIGUSR2', () => {
    forgetEnded();
    // Buffers are freed in another thread, which the next collection waits for.
    collect();
    collect();
    const { heapUsed, external } = process.memoryUsage();
    console.log(JSON.stringify({ heapMB: heapUsed / 1e6, buffersMB: external / 1e6, timers: timers.size }));
  });

  // Shows that the soak can fail.
  const leak = () => {
    const kept = [openSync('/dev/null'), new Array(50_000).fill(0.5)];
    setTimeout(() => kept, 2 ** 30).unref();
  };
  if (process.env.DIBS_BENCH_LEAK) setInterval(leak, 1000).unref();
}
