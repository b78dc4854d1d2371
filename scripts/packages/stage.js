// Puts together the folder that a package installs: Node, dist/, and the locked dependencies as built for that system.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { readJson } from '../locked-versions.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
export const MANIFEST = readJson(join(CHECKOUT, 'package.json'));

/** Node's own builds, as the npm packages `node-TARGET` carry them. Wine 8, in the lab, cannot start Node 24. */
const NODE_VERSION = '22.24.0';
const NODE_SHA512 = {
  'linux-x64': 'vZYPlB3Ivt4JXaj4/JyQy3FOgL8BrEwEoNMhjDA5NgzfkuuoYq3alI41jqdAMjOXbTp1Uc4mLtkU4YJFeVkKIw==',
  'linux-arm64': '+QnrFxw9BR1/ucZqYz0vDhgTJ3twG6NC0w3zzOVRdeJvSGgE09t+FWRzTz2IRL2eNUkYx22WFoA28DKqe9mLHg==',
  'win-x64': 'kcGI+31u7rooH/vOQqZI5LE3VgMqc9HtShJFJUS66gOHkkQtA15jDr0ZTKKdRRQh0U8UMFr3pTEhtyLyb855RA==',
};

export function run(cwd, command, ...args) {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
  } catch (cause) {
    const why = cause.code === 'ENOENT' ? 'it is not installed' : cause.stderr.trim();
    throw new Error(`${command} failed: ${why}`, { cause });
  }
}

/** Returns the folder that has its `bin`. */
function fetchNode(name, work) {
  const spec = `node-${name}@${NODE_VERSION}`;
  const tarball = join(work, run(work, 'npm', 'pack', '--silent', spec).trim());
  if (createHash('sha512').update(fs.readFileSync(tarball)).digest('base64') !== NODE_SHA512[name])
    throw new Error(`${spec} is not the file that was tested.`);
  const folder = fs.mkdtempSync(join(work, 'node-'));
  run(folder, 'tar', '-xzf', tarball, '--strip-components=1');
  return folder;
}

function addNode({ name, os }, app, work, given) {
  const program = os === 'win32' ? 'node.exe' : 'node';
  const own = given ? undefined : fetchNode(name, work);
  fs.copyFileSync(given ?? join(own, 'bin', program), join(app, program));
  fs.chmodSync(join(app, program), 0o755);
  // The package for Windows lacks the licence.
  const withLicence = own && os !== 'win32' ? own : fetchNode('linux-x64', work);
  fs.copyFileSync(join(withLicence, 'LICENSE'), join(app, 'LICENSE-node'));
}

/** Nothing is compiled, so the optional modules go, with all that only they need. */
function addDependencies({ os, cpu }, app) {
  fs.copyFileSync(join(CHECKOUT, 'package-lock.json'), join(app, 'package-lock.json'));
  run(app, 'npm', 'ci', '--omit=dev', '--ignore-scripts', '--no-bin-links', '--no-audit', `--os=${os}`, `--cpu=${cpu}`);
  const remove = (path) => fs.rmSync(join(app, path), { recursive: true, force: true });
  for (const [place, locked] of Object.entries(readJson(join(app, 'package-lock.json')).packages))
    if ((locked.optional || locked.devOptional) && !place.includes('@koromix/')) remove(place);
  for (const build of fs.readdirSync(join(app, 'node_modules/classic-level/prebuilds')))
    if (build !== `${os}-${cpu}`) remove(`node_modules/classic-level/prebuilds/${build}`);
  const unused = fs.readdirSync(app, { recursive: true }).filter((path) => /\.(map|d\.[cm]?ts)$/.test(path));
  for (const path of [
    ...unused,
    'node_modules/classic-level/deps',
    'node_modules/.package-lock.json',
    'package-lock.json',
  ])
    remove(path);
}

/** Returns the new folder, which is named `dibs` and lies in `work`. */
export function stage(target, work, givenNode) {
  const app = join(work, 'dibs');
  const filter = (path) => !path.endsWith('.tsbuildinfo');
  for (const name of ['dist', 'package.json', 'LICENSE', 'README.md', 'docs'])
    fs.cpSync(join(CHECKOUT, name), join(app, name), { recursive: true, filter });
  addDependencies(target, app);
  addNode(target, app, work, givenNode);
  return app;
}
