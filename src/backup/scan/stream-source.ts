import { DibsError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import { accountName } from '../../platform/accounts.js';
import { ContentWriter } from '../format/content.js';
import { Entry, type EntryFields } from '../format/entry.js';
import { ListingWriter } from '../format/listing.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import type { Repository } from '../repository/repository.js';
import { chunkBuffer, readBuffers } from './read-tasks.js';
import type { Tree } from './tree-builder.js';

export interface StreamSource {
  /** The path that the stream gets in the snapshot. */
  segments: RawPath[];
  /** It must throw, not end, if its writer is cut off. */
  stream: AsyncIterable<Uint8Array>;
}

/** Stores a stream, such as a database dump, as one private file. */
export async function scanStream(
  { env, keys }: Repository,
  { segments, stream }: StreamSource,
  sink: ChunkSink,
  options: { allowEmpty: boolean; onBytes: (total: number) => void },
): Promise<Tree> {
  const content = new ContentWriter(sink.addListing);
  const buffer = readBuffers.take();
  let filled = 0;
  let size = 0;
  const cut = async (isLast: boolean): Promise<void> => {
    let taken = 0;
    for (const ref of await env.workers.run(chunkBuffer, { buffer, length: filled, isLast, keys })) {
      taken += ref.length;
      sink.addData(ref.id!, buffer.subarray(ref.at, taken));
      content.add(ref);
    }
    buffer.copyWithin(0, taken, filled);
    filled -= taken;
    size += taken;
    options.onBytes(size);
    await sink.waitForCapacity();
  };
  for await (const bytes of stream) {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + buffer.length - filled);
      buffer.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled === buffer.length) await cut(false);
    }
  }
  await cut(true);
  readBuffers.giveBack(buffer);
  if (size === 0 && !options.allowEmpty) {
    throw new DibsError(
      'Standard input was empty, so the command before the pipe may have failed. To store it anyway: --allow-empty',
    );
  }

  const [uid, gid] = [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
  const owner = { uid, gid, user: accountName('user', uid), group: accountName('group', gid), ctimeNs: 0n, inode: 0n };
  const mtimeNs = BigInt(Math.floor(env.clock.now())) * 1_000_000n;
  // Wraps the file in one listing for each segment of its path, from the inside out.
  let root = content.finish();
  for (const [depth, name] of segments.toReversed().entries()) {
    const fields: EntryFields =
      depth === 0
        ? { ...owner, name, type: 'file', mode: 0o600, mtimeNs, size }
        : { ...owner, name, type: 'folder', mode: 0o700, mtimeNs: 0n, size: 0 };
    const listing = new ListingWriter(sink.addListing);
    listing.add(Entry.of(fields, depth === 0 ? {} : { implied: true, files: 1, bytes: size }, root));
    root = listing.finish();
  }
  return { root, files: 1, bytes: size, problems: 0 };
}
