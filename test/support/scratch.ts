import { execFileSync } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A temporary folder that goes when the test ends. Clean-ups run in reverse order, so make it first. */
export function scratch() {
  const folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'dibs-test-')));
  onTestFinished(() => {
    try {
      fs.rmSync(folder, { recursive: true, force: true });
    } catch {
      // Locked folders, or paths too long for Node.
      if (process.getuid() !== 0) execFileSync('chmod', ['-R', 'u+rwX', folder]);
      execFileSync('rm', ['-rf', folder]);
    }
  });
  return folder;
}

/** Bytes that do not compress, the same for the same seed. */
export function noise(length, seed = 'noise') {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Writes `{ 'a/b.txt': content }` below a folder, and returns the folder. */
export function writeTree(folder, files) {
  fs.mkdirSync(folder, { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    fs.writeFileSync(join(folder, path), content as Buffer);
  }
  return folder;
}

/** The paths of all plain files below a folder. */
export function filesBelow(folder) {
  const entries = fs.readdirSync(folder, { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

/** `{ 'a/b.txt': hash }` for every plain file below a folder. */
export function hashTree(folder) {
  const hashOf = (path) => createHash('sha256').update(fs.readFileSync(path)).digest('hex');
  return Object.fromEntries(filesBelow(folder).map((path) => [path.slice(folder.length + 1), hashOf(path)]));
}

export const bytesBelow = (folder) => filesBelow(folder).reduce((total, path) => total + fs.statSync(path).size, 0);

/** The live shards below a holder's folder. */
export const shardsBelow = (folder) => filesBelow(folder).filter((path) => /\/[0-9a-f]{32}\.\d+$/.test(path));

export function flipByte(path, at = Math.floor(fs.statSync(path).size / 2)) {
  const bytes = fs.readFileSync(path);
  bytes[at] ^= 1;
  fs.writeFileSync(path, bytes);
}
