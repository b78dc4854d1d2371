// What scripts/build.js and scripts/prepare.js share. Importing it moves to the top of the checkout.
// Each step resolves to whether it succeeded.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { removeShrinkwrap } from './shrinkwrap.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

export const TSC = 'node_modules/typescript/bin/tsc';

/** The output goes to stderr, since `npm pack` prints its result on stdout. */
export function run(command, ...args) {
  return once(spawn(command, args, { stdio: ['ignore', 2, 2] }), 'exit').then(
    ([status]) => status === 0,
    (error) => {
      console.error(`Cannot run ${command}: ${error.message}`);
      return false;
    },
  );
}

/** Works on the checkout, even when a global install runs this script and passes its settings down. */
function npmHere(...args) {
  for (const name of ['global', 'location', 'prefix', 'dry_run', 'allow_scripts'])
    delete process.env[`npm_config_${name}`];
  // The Reed-Solomon module's makefile fails when run in parallel, whatever the user's own setting is.
  process.env.JOBS = '1';
  return run('npm', ...args);
}

export function installLocked(...flags) {
  // Packing that was cut short leaves the shrinkwrap behind, and npm would install from that.
  removeShrinkwrap();
  return npmHere('ci', '--include=dev', '--no-audit', '--no-fund', ...flags);
}

export const buildNativeModules = () =>
  npmHere('rebuild', ...Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).allowScripts));

/** The compiler leaves the output of deleted sources behind, and the command line would take it for a command. */
function removeStaleOutput() {
  if (!existsSync('dist')) return;
  for (const path of readdirSync('dist', { recursive: true })) {
    const source = path.replace(/\.(js|d\.ts)$/, '.ts');
    if (source !== path && !existsSync(`src/${source}`)) rmSync(`dist/${path}`);
  }
}

/** A folder in src/ with a tsconfig.json of its own, such as code for a browser, is compiled after the rest. */
export async function compile() {
  removeStaleOutput();
  const projects = readdirSync('src', { recursive: true }).filter((path) => path.endsWith('tsconfig.json'));
  const paths = projects.map((path) => `src/${path}`);
  if (!(await run(process.execPath, TSC, '--build', '--declaration', '.', ...paths))) return false;
  chmodSync('dist/cli/main.js', 0o755);
  return true;
}
