/**
 * Has glibc keep one pool of memory for all threads, which saves about 50 MB, busy or idle. It reads this when a
 * process starts: by the time JavaScript runs, Node's threads have pools of their own.
 */
export const ONE_POOL = { MALLOC_ARENA_MAX: '1' };

/** Starts this command over, under the same process id, unless it has that setting or would lose an open file. */
export async function restartWithOnePool(): Promise<void> {
  const { MALLOC_ARENA_MAX, DIBS_PASSPHRASE_FILE = '' } = process.env;
  if (MALLOC_ARENA_MAX !== undefined || process.send || /^\/(dev|proc)\//.test(DIBS_PASSPHRASE_FILE)) return;
  const { replaceProcess } = await import('../backup/system-calls.js');
  try {
    replaceProcess([process.execPath, ...process.execArgv, ...process.argv.slice(1)], { ...process.env, ...ONE_POOL });
  } catch {
    // It only saves memory.
  }
}
