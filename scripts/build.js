// Installs the locked dependencies if they are missing or stale, then compiles src/ into dist/.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, ...args) {
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const stampFile = 'node_modules/.dibs-installed';
const stamp = createHash('sha256').update(readFileSync('package-lock.json')).update(process.version).digest('hex');
if (!existsSync(stampFile) || readFileSync(stampFile, 'utf8') !== stamp) {
  console.error('Installing dependencies. Native modules are compiled, which takes a minute or two.');
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund');
  writeFileSync(stampFile, stamp);
}
run(process.execPath, 'node_modules/typescript/bin/tsc');
chmodSync('dist/cli/main.js', 0o755);
