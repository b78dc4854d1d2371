// Installs the last commit as the README says, from a tarball and from a git URL, on each Node, and uses the result.
// The install from git compiles the optional modules, unless CC and CXX are `false`. To run only some: npm run check-package -- git 24
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { departuresFromLock, developmentPackagesIn, readJson } from './locked-versions.js';

const checkout = fileURLToPath(new URL('..', import.meta.url));
const top = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'dibs-package-')));
const clone = join(top, 'dibs');
// `npm run` passes its own settings down, and puts the checkout's programs on the PATH.
const plainEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(reg|nodedir))/.test(name))),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
};

function run(cwd, env, command, ...args) {
  return execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
}

function chosen(all) {
  const named = all.filter((each) => process.argv.includes(each));
  return named.length > 0 ? named : all;
}

function readmeLine(pattern) {
  const line = pattern.exec(fs.readFileSync(join(clone, 'README.md'), 'utf8'))?.[0];
  assert(line, `The README has no line like ${pattern}`);
  return line;
}

/** An environment in which `node` is that major version, from the npm package `node` unless it is this one. */
function withNode(major) {
  if (process.versions.node.startsWith(`${major}.`)) return plainEnv;
  const folder = join(top, `node-${major}`);
  run(top, plainEnv, 'npm', 'install', '--prefix', folder, `node@${major}`);
  const bin = dirname(fs.realpathSync(join(folder, 'node_modules/.bin/node')));
  const env = { ...plainEnv, PATH: `${bin}${delimiter}${plainEnv.PATH}` };
  assert.match(run(top, env, 'node', '--version'), new RegExp(`^v${major}\\.`));
  const header = fs.readdirSync(folder, { recursive: true }).find((path) => path.endsWith('include/node/node_api.h'));
  return header ? { ...env, npm_config_nodedir: join(folder, header, '../../..') } : env;
}

function checkContents(installed) {
  assert(!fs.lstatSync(installed).isSymbolicLink(), 'The package is a link');
  const names = ['LICENSE', 'README.md', 'dist', 'node_modules', 'npm-shrinkwrap.json', 'package.json'];
  assert.deepEqual(fs.readdirSync(installed).sort(), names);
  const extra = fs
    .readdirSync(join(installed, 'dist'), { recursive: true })
    .filter((path) => /tsbuild|\.map$/.test(path));
  assert.deepEqual(extra, []);
}

function checkDependencies(installed) {
  const lock = readJson(join(clone, 'package-lock.json'));
  assert.deepEqual(departuresFromLock(installed, lock), []);
  assert.deepEqual(developmentPackagesIn(installed, lock), []);

  const shrinkwrap = readJson(join(installed, 'npm-shrinkwrap.json'));
  const forUsers = Object.keys(lock.packages).filter((place) => !lock.packages[place].dev);
  assert.deepEqual(Object.keys(shrinkwrap.packages), forUsers);
  const withHost = forUsers.filter((place) => shrinkwrap.packages[place].resolved !== undefined);
  assert.deepEqual(withHost, [], 'The shrinkwrap names a registry');
  assert(!fs.existsSync(join(clone, 'npm-shrinkwrap.json')), 'Packing left the shrinkwrap in the checkout');
}

/** Runs the example against the installed package, and checks it against the package's types. */
function checkLibrary(installed, work, env) {
  fs.mkdirSync(join(work, 'node_modules'));
  fs.symlinkSync(installed, join(work, 'node_modules/dibs'));
  fs.copyFileSync(join(clone, 'examples/back-up.js'), join(work, 'back-up.mjs'));
  run(work, env, 'dibs', 'init', '--listen', 'none');
  run(work, env, 'dibs', 'peer', 'add', '--folder', join(work, 'disk'));
  assert.match(run(work, env, 'node', 'back-up.mjs', join(clone, 'docs'), join(work, 'copy')), /Restored [1-9]/);
  const types = ['--types', 'node', '--typeRoots', join(checkout, 'node_modules/@types')];
  const flags = ['--noEmit', '--strict', '--checkJs', '--module', 'nodenext', '--target', 'es2023', ...types];
  run(work, env, 'node', join(checkout, 'node_modules/typescript/bin/tsc'), ...flags, 'back-up.mjs');
}

function check(source, major, nodeEnv) {
  const [prefix, work] = [join(top, `${source}-${major}`), join(top, `work-${source}-${major}`)];
  fs.mkdirSync(work);
  const env = {
    ...nodeEnv,
    npm_config_prefix: prefix,
    PATH: `${join(prefix, 'bin')}${delimiter}${nodeEnv.PATH}`,
    DIBS_DIR: join(work, 'node'),
  };
  const line =
    source === 'git'
      ? readmeLine(/^npm install -g .*git\+file:\S+/m).replace(/file:\S+/, pathToFileURL(clone).href)
      : readmeLine(/^npm pack && npm install -g .*\.tgz/m);
  run(source === 'git' ? work : clone, env, 'sh', '-c', line);
  const installed = join(prefix, 'lib/node_modules/dibs');
  checkContents(installed);
  checkDependencies(installed);
  run(work, env, 'dibs', 'demo');
  checkLibrary(installed, work, env);
}

try {
  run(top, plainEnv, 'git', 'clone', '--quiet', checkout, clone);
  for (const major of chosen(['20', '22', '24'])) {
    const env = withNode(major);
    for (const source of chosen(['tarball', 'git'])) {
      const started = performance.now();
      check(source, major, env);
      console.log(`ok: from ${source} on Node ${major}, in ${Math.round((performance.now() - started) / 1000)} s`);
    }
  }
  fs.rmSync(top, { recursive: true, force: true });
} catch (error) {
  console.error(`${error.message}\n${error.stdout ?? ''}\nThe installs are left in ${top}.`);
  process.exitCode = 1;
}
