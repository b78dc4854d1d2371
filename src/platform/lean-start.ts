/** Together these save a daemon about 80 MB. Both are read when a process starts, before any JavaScript runs. */
export const LEAN_START = {
  /** glibc keeps one pool of memory for all threads. */
  variables: { MALLOC_ARENA_MAX: '1' },
  flags: ['--max-semi-space-size=4'],
};

/**
 * Restarts this command with those settings, under the same process id. It does nothing if they are in force already,
 * or if the process may depend on an inherited descriptor, which the restart would close: a channel to its parent, or a
 * passphrase file such as `/dev/fd/3`.
 */
export async function restartLean(): Promise<void> {
  const { execPath, execArgv, argv, env } = process;
  const { flags, variables } = LEAN_START;
  if (execArgv.includes(flags[0]!) || process.send || /^\/(dev|proc)\//.test(env.DIBS_PASSPHRASE_FILE ?? '')) return;
  const { replaceProcess } = await import('./system-calls.js');
  try {
    replaceProcess([execPath, ...flags, ...execArgv, ...argv.slice(1)], { ...variables, ...env });
  } catch {
    // It only saves memory.
  }
}
