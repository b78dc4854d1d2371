import { spawnSync } from 'node:child_process';
import { optionalModule } from '../../src/platform/native-modules.js';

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

/** The same for a native module that is built only where there is a compiler. */
export function needModule(context, name) {
  if (optionalModule(name)) return;
  if (process.env.CI === 'true') throw new Error(`This test needs ${name}, which did not build.`);
  process.stderr.write(`\nSKIPPED, because ${name} did not build: ${context.task.name}\n\n`);
  context.skip();
}
