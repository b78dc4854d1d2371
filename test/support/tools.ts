import { spawnSync } from 'node:child_process';

/** Skips the test, loudly, if a program is not installed. Under CI=true that is a failure. */
export function needTools(context, ...programs) {
  const missing = programs.filter((program) => spawnSync('sh', ['-c', 'command -v "$1"', 'sh', program]).status !== 0);
  if (missing.length === 0) return;
  if (process.env.CI === 'true') throw new Error(`This test needs ${missing.join(', ')}.`);
  process.stderr.write(`\nSKIPPED, because ${missing.join(', ')} is not installed: ${context.task.name}\n\n`);
  context.skip();
}

/** Skips the test, loudly, unless it runs as root. */
export function needRoot(context) {
  if (process.getuid() === 0) return;
  process.stderr.write(`\nSKIPPED, because it needs root: ${context.task.name}\n\n`);
  context.skip();
}
