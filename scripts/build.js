// Installs the locked dependencies if they are missing or stale, then compiles src/ into dist/. With --lint, lints too.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { buildNativeModules, compile, installLocked, run } from './steps.js';

const stampFile = 'node_modules/.dibs-installed';
const stamp = createHash('sha256').update(readFileSync('package-lock.json')).update(process.version).digest('hex');
let nativeModules;
if (!existsSync(stampFile) || readFileSync(stampFile, 'utf8') !== stamp) {
  console.error('Installing dependencies. Native modules are compiled, which takes a minute or two.');
  if (!(await installLocked('--ignore-scripts'))) process.exit(1);
  // They take one core for a minute, and nothing below needs them.
  nativeModules = buildNativeModules();
}
const passed = (await compile()) && (!process.argv.includes('--lint') || (await run('npm', 'run', 'lint')));
const built = await nativeModules;
if (built === false)
  console.error('The optional native modules did not build. dibs works without them, a little slower.');
if (built !== undefined) writeFileSync(stampFile, stamp);
if (!passed) process.exit(1);
