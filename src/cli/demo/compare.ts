import { closeSync, lstatSync, openSync, readdirSync, readlinkSync, readSync, type Stats, statSync } from 'node:fs';
import { MiB } from '../../base/bytes.js';
import { yieldToEventLoop } from '../../base/concurrency.js';
import { fsPath, joinRaw, type RawPath, textOf } from '../../base/raw-path.js';

interface Comparison {
  files: number;
  bytes: number;
  differing: string[];
}

const buffers = [Buffer.alloc(MiB), Buffer.alloc(MiB)] as const;

function sameBytes(a: RawPath, b: RawPath): boolean {
  const files = [a, b].map((path) => openSync(fsPath(path), 'r'));
  try {
    for (;;) {
      const [left, right] = files.map((fd, side) => buffers[side]!.subarray(0, readSync(fd, buffers[side]!)));
      if (!left!.equals(right!)) return false;
      if (left!.length === 0) return true;
    }
  } finally {
    files.forEach((fd) => closeSync(fd));
  }
}

/** Compares two trees byte by byte, with nothing of the backup's own code. The top of the original may be a link. */
export async function compareTrees(original: RawPath, copy: RawPath, signal: AbortSignal): Promise<Comparison> {
  const result: Comparison = { files: 0, bytes: 0, differing: [] };
  const compare = async (from: RawPath, to: RawPath, stats: Stats): Promise<boolean> => {
    const other = lstatSync(fsPath(to), { throwIfNoEntry: false });
    if (stats.isSocket()) return true;
    if (other?.mode !== stats.mode) return false;
    if (!stats.isDirectory()) result.files++;
    if (stats.isSymbolicLink()) return readlinkSync(fsPath(from), 'latin1') === readlinkSync(fsPath(to), 'latin1');
    if (stats.isFile()) result.bytes += stats.size;
    if (!stats.isDirectory()) return !stats.isFile() || sameBytes(from, to);
    await yieldToEventLoop();
    signal.throwIfAborted();
    for (const name of new Set([from, to].flatMap((folder) => readdirSync(fsPath(folder), 'latin1'))))
      await visit(joinRaw(from, name), joinRaw(to, name), lstatSync);
    return true;
  };
  const visit = async (from: RawPath, to: RawPath, stat: (path: string | Buffer) => Stats): Promise<void> => {
    const same = await (async () => compare(from, to, stat(fsPath(from))))().catch(() => signal.throwIfAborted());
    if (!same) result.differing.push(textOf(from));
  };
  await visit(original, copy, statSync);
  return result;
}
