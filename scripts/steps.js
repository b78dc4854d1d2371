// What scripts/build.js and scripts/prepare.js share. Importing it moves to the top of the checkout.
import { spawnSync } from 'node:child_process';
import { chmodSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

export const TSC = 'node_modules/typescript/bin/tsc';

/** Ends this script if the command fails. Its output goes to stderr, since `npm pack` prints its result on stdout. */
function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** Into the checkout, even when a global install runs this script and passes its settings down. */
export function installLocked(...flags) {
  for (const name of ['global', 'location', 'prefix', 'dry_run', 'allow_scripts'])
    delete process.env[`npm_config_${name}`];
  // The Reed-Solomon module's makefile fails when run in parallel, whatever the user's own setting is.
  process.env.JOBS = '1';
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund', ...flags);
}

/** A folder in src/ with a tsconfig.json of its own, such as code for a browser, is compiled after the rest. */
export function compile() {
  const projects = readdirSync('src', { recursive: true }).filter((path) => path.endsWith('tsconfig.json'));
  run(process.execPath, TSC, '--build', '--declaration', '.', ...projects.map((path) => `src/${path}`));
  chmodSync('dist/cli/main.js', 0o755);
}
