import { createHash } from 'node:crypto';
import { closeSync } from 'node:fs';
import type { ContentStream } from '../../backup/browse/content-stream.js';
import { wrongSize } from '../../backup/format/content.js';
import type { Entry } from '../../backup/format/entry.js';
import { openForReading } from '../../backup/scan/read-tasks.js';
import { MiB } from '../../base/bytes.js';
import { DibsError, Interrupted } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Task, Workers } from '../../base/workers.js';
import { blockingFiles, isFile, readFully } from '../../platform/file-calls.js';

/**
 * How one file fared in a drill. Unless it `failed`, it came back and matches the checksums that the backup made.
 * - `same`: the file on disk has the same bytes.
 * - `changed`: the file on disk has been edited since.
 * - `absent`: there is no file on disk that can be read.
 * - `differs`: the file on disk has the size and time that were backed up, but other bytes.
 */
export type FileCheck = 'same' | 'changed' | 'absent' | 'differs' | 'failed';

function digestOf(path: RawPath): string {
  const hash = createHash('sha256');
  const buffer = Buffer.allocUnsafeSlow(MiB);
  const fd = openForReading(path, true);
  try {
    for (let at = 0, read = -1; read !== 0; at += read) {
      read = readFully(fd, buffer, at);
      hash.update(buffer.subarray(0, read));
    }
    return hash.digest('hex');
  } finally {
    closeSync(fd);
  }
}

export const compareWithFile: Task<{ path: RawPath; size: number; mtimeNs: bigint; digest: string }, FileCheck> = {
  url: import.meta.url,
  name: 'compareWithFile',
  usesDisks: 'repeatable',
  run({ path, size, mtimeNs, digest }) {
    try {
      const before = blockingFiles.stat(path);
      if (!before) return 'absent';
      if (!isFile(before) || Number(before.size) !== size) return 'changed';
      if (digestOf(path) === digest) return 'same';
      const after = blockingFiles.stat(path)!;
      return Number(after.size) === size && after.mtimeNs === mtimeNs ? 'differs' : 'changed';
    } catch {
      return 'absent';
    }
  },
};

/** Fetches one file, which is never written anywhere, and compares it with the one at `onDisk`. */
export async function tryFile(
  stream: ContentStream,
  entry: Entry,
  onDisk: RawPath | undefined,
  { workers, onBytes }: { workers: Workers; onBytes: (count: number) => void },
): Promise<{ outcome: FileCheck; reason?: string }> {
  const hash = createHash('sha256');
  let size = 0;
  try {
    await stream.copy(entry.content, (bytes) => {
      hash.update(bytes);
      size += bytes.length;
      onBytes(bytes.length);
      return Promise.resolve();
    });
    if (size !== entry.size) throw wrongSize();
  } catch (error) {
    if (!(error instanceof DibsError) || error instanceof Interrupted) throw error;
    return { outcome: 'failed', reason: error.message };
  }
  if (onDisk === undefined) return { outcome: 'absent' };
  const stored = { size, mtimeNs: entry.mtimeNs, digest: hash.digest('hex') };
  return { outcome: await workers.run(compareWithFile, { path: onDisk, ...stored }) };
}
