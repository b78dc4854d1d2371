// What the benchmarks back up.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { folder } from '../peer-rig.js';

const ARCHIVE = '/usr/src/linux-source-6.1.tar.xz';

/** A copy to edit: of `given`, or of Debian's package. */
export function linuxTree(given) {
  const path = join(folder, 'linux-source-6.1');
  if (given) execFileSync('cp', ['-a', given, path]);
  else if (fs.existsSync(ARCHIVE)) execFileSync('tar', ['-xf', ARCHIVE, '-C', folder]);
  else throw new Error('Install the Debian package linux-source-6.1, or name an unpacked tree with --tree.');
  return path;
}

/** A folder with one file of random bytes. */
export function randomFile(gibibytes) {
  const path = fs.mkdtempSync(join(folder, 'random-'));
  for (let done = 0; done < 16 * gibibytes; done++) fs.appendFileSync(join(path, 'file'), randomBytes(2 ** 26));
  return path;
}

/** Adds a line to each of `count` files, spread evenly over the tree. */
export function editFiles(tree, count) {
  const files = execFileSync('find', [tree, '-type', 'f', '-name', '*.c'], { encoding: 'utf8', maxBuffer: 1e9 })
    .trim()
    .split('\n')
    .sort();
  for (let at = 0; at < count; at++) {
    fs.appendFileSync(files[Math.floor((at * files.length) / count)], `/* ${randomBytes(8).toString('hex')} */\n`);
  }
}

/** Reads the source first, so that no tool pays for what the system dropped from its page cache before its turn. */
export function backUpFromCache(tool, source) {
  execFileSync('find', [source, '-type', 'f', '-exec', 'cat', '{}', '+'], { stdio: 'ignore' });
  return tool.backup(source);
}

/**
 * Restores, and throws unless every name, byte and link is that of the source. The copy stays until the end: ext4 is
 * slow to make files for some minutes after many were deleted, which would count against the next tool.
 */
export async function restoreAndCompare(tool, source) {
  const to = fs.mkdtempSync(join(folder, 'restored-'));
  const result = await tool.restore(to);
  execFileSync('diff', ['-r', '--no-dereference', source, join(to, source)]);
  return result;
}
