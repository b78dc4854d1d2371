// Installs the locked dependencies if they are missing or stale, then compiles src/ into dist/.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { compile, installLocked } from './steps.js';

const stampFile = 'node_modules/.dibs-installed';
const stamp = createHash('sha256').update(readFileSync('package-lock.json')).update(process.version).digest('hex');
if (!existsSync(stampFile) || readFileSync(stampFile, 'utf8') !== stamp) {
  console.error('Installing dependencies. Native modules are compiled, which takes a minute or two.');
  installLocked();
  writeFileSync(stampFile, stamp);
}
compile();
