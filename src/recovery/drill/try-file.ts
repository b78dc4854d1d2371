import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { ContentStream } from '../../backup/browse/content-stream.js';
import { wrongSize } from '../../backup/format/content.js';
import type { Entry } from '../../backup/format/entry.js';
import { DibsError, Interrupted } from '../../base/errors.js';
import { fsPath, type RawPath } from '../../base/raw-path.js';

/**
 * How one file fared in a drill. Unless it `failed`, it came back and matches the checksums that the backup made.
 * - `same`: the file on disk has the same bytes.
 * - `changed`: the file on disk has been edited since.
 * - `absent`: there is no file on disk that can be read.
 * - `differs`: the file on disk has the size and time that were backed up, but other bytes.
 */
export type FileCheck = 'same' | 'changed' | 'absent' | 'differs' | 'failed';

async function compareWithFile(path: RawPath, entry: Entry, digest: string, signal: AbortSignal): Promise<FileCheck> {
  const isAsBackedUp = async (): Promise<boolean> => {
    const { size, mtimeNs } = await stat(fsPath(path), { bigint: true });
    return Number(size) === entry.size && mtimeNs === entry.mtimeNs;
  };
  try {
    const there = await stat(fsPath(path));
    if (!there.isFile() || there.size !== entry.size) return 'changed';
    const hash = createHash('sha256');
    for await (const bytes of createReadStream(fsPath(path), { signal })) hash.update(bytes as Buffer);
    if (hash.digest('hex') === digest) return 'same';
    return (await isAsBackedUp()) ? 'differs' : 'changed';
  } catch {
    signal.throwIfAborted();
    return 'absent';
  }
}

/** Fetches one file, which is never written anywhere, and compares it with the one at `onDisk`. */
export async function tryFile(
  stream: ContentStream,
  entry: Entry,
  onDisk: RawPath | undefined,
  { signal, onBytes }: { signal: AbortSignal; onBytes: (count: number) => void },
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
  return {
    outcome: onDisk === undefined ? 'absent' : await compareWithFile(onDisk, entry, hash.digest('hex'), signal),
  };
}
