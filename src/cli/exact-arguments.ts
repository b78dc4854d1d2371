import { readFileSync, realpathSync } from 'node:fs';
import { exactTextOf, rawOf } from '../base/raw-path.js';

// Node reads each byte that is not UTF-8, in an argument or in the name of the current folder, as U+FFFD. A path with
// such a byte would then name no file, or another.

const REPLACEMENT = '\ufffd';

/** These pass their paths on as bytes. Others write their arguments to the config, or send them to peers, as text. */
const TAKE_ANY_PATH = ['add', 'backup', 'cat', 'diff', 'find', 'history', 'ls', 'remove', 'restore'];

function argumentsAsBytes(): Buffer[] {
  if (process.platform !== 'linux') return [];
  try {
    return readFileSync('/proc/self/cmdline', 'latin1')
      .split('\0')
      .slice(0, -1)
      .map((word) => Buffer.from(word, 'latin1'));
  } catch {
    return [];
  }
}

/** `process.argv`, with the true bytes where the system tells them, as `exactTextOf` writes them. */
export function exactArguments(): string[] {
  const { argv } = process;
  const command = argv.slice(2).find((word) => !word.startsWith('-')) ?? '';
  if (!TAKE_ANY_PATH.includes(command) || !argv.some((word) => word.includes(REPLACEMENT))) return argv;
  const all = argumentsAsBytes();
  // Node's own flags are not in `argv`, so the two are matched from their ends.
  return argv.map((word, at) => {
    const bytes = all.at(at - argv.length);
    return bytes?.toString() === word ? exactTextOf(bytes.toString('latin1')) : word;
  });
}

export function exactRealPath(path: string): string {
  return exactTextOf(realpathSync.native(Buffer.from(rawOf(path), 'latin1'), 'latin1'));
}

export function exactCurrentFolder(): string {
  const folder = process.cwd();
  return folder.includes(REPLACEMENT) ? exactRealPath('.') : folder;
}
