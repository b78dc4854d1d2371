// Builds packages that have their own Node, and so need nothing installed. `npm run package` builds dist/ first.
// Usage: npm run package -- [TARGET...] [--out DIR] [--node FILE]
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { makeDeb } from './packages/deb.js';
import { stage } from './packages/stage.js';
import { makeZip } from './packages/zip.js';

const TARGETS = {
  'linux-x64': { os: 'linux', cpu: 'x64', make: makeDeb },
  'linux-arm64': { os: 'linux', cpu: 'arm64', make: makeDeb },
  'win-x64': { os: 'win32', cpu: 'x64', make: makeZip },
};

function readOptions() {
  const options = { out: { type: 'string', default: 'packages' }, node: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
  const unknown = names.find((name) => !Object.hasOwn(TARGETS, name));
  if (unknown) throw new Error(`There is no target ${unknown}. They are: ${Object.keys(TARGETS).join(', ')}.`);
  if (values.node && names.length > 1) throw new Error('--node is the program for one target. Name that target.');
  return { names, out: resolve(values.out), node: values.node && resolve(values.node) };
}

const work = mkdtempSync(join(tmpdir(), 'dibs-package-'));
try {
  const { names, out, node } = readOptions();
  mkdirSync(out, { recursive: true });
  for (const name of names) {
    const target = { name, ...TARGETS[name] };
    const folder = join(work, name);
    mkdirSync(folder);
    console.log(target.make(stage(target, folder, node), target, out));
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
