import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** Copies the build to `top`, with these packages as they are before anything is compiled. Returns its command. */
export function buildWithout(top, packages) {
  const [modules, copies] = [join(CHECKOUT, 'node_modules'), join(top, 'node_modules')];
  const copy = (from, to) =>
    fs.cpSync(from, to, { recursive: true, filter: (path) => !/\.(node|ts)$|\/(build|deps|prebuilds)$/.test(path) });
  for (const part of ['dist', 'package.json']) copy(join(CHECKOUT, part), join(top, part));
  fs.mkdirSync(copies);
  for (const name of fs.readdirSync(modules)) {
    if (packages.includes(name)) copy(join(modules, name), join(copies, name));
    else fs.symlinkSync(join(modules, name), join(copies, name));
  }
  return join(top, 'dist/cli/main.js');
}
