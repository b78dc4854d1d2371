// Makes dist/ as the package has it. npm runs this before it packs a checkout or a clone, and after it installs in one.
import { existsSync, rmSync } from 'node:fs';
import { basename } from 'node:path';
import { departuresFromLock, readJson } from './locked-versions.js';
import { writeShrinkwrap } from './shrinkwrap.js';
import { compile, installLocked, TSC } from './steps.js';

const { npm_command: command, npm_config_global: global, npm_config_install_links: copies } = process.env;
const isClone = basename(process.cwd()).startsWith('git-clone');
const makesTarball = command === 'pack' || command === 'publish';
const isPacked = isClone || copies === 'true' || makesTarball;

// npm would report success, and leave a link to a clone that it has deleted.
if (isClone && global === 'true' && copies !== 'true') {
  console.error('A global install from git needs one more flag:\n  npm install -g --install-links git+URL');
  process.exit(1);
}

// The package bundles its dependencies from node_modules, so stale ones there would be shipped.
const isStale = isPacked && departuresFromLock('.', readJson('package-lock.json')).length > 0;
const mustInstall = isStale || !existsSync(TSC);
// Whoever installs the package compiles the native modules, so packing can do without them.
if (mustInstall && !(await installLocked(...(isPacked ? ['--ignore-scripts'] : [])))) process.exit(1);
// The compiler leaves the output of deleted sources behind.
if (isPacked) rmSync('dist', { recursive: true, force: true });
if (!(await compile())) process.exit(1);
// The file does not stay in either case: npm deletes its clone, and runs postpack.js after it has made a tarball.
if (isClone || makesTarball) writeShrinkwrap();
