import { DibsError } from '../base/errors.js';
import type { Patience } from '../base/pack-store.js';
import { type RawPath, textOf } from '../base/raw-path.js';
import { hardLinkKey, unusedPatterns, visitChosen } from './choose-entries.js';
import { ContentStream, type Write } from './content-stream.js';
import type { Entry } from './entry.js';
import type { PathPattern } from './path-patterns.js';
import { type Relocation, relocator } from './relocate.js';
import type { Repository } from './repository.js';
import type { Snapshot } from './snapshot.js';
import { BLOCK, paddingAfter, tarHeader } from './tar-format.js';

/** Writes a snapshot, or the chosen part of it, as a tar archive. If it fails, the archive has no end mark. */
export function restoreAsTar(
  repository: Repository,
  snapshot: Snapshot,
  options: Relocation & Patience & { patterns: PathPattern[] },
  write: Write,
): Promise<{ files: number; bytes: number }> {
  const relocate = relocator(options);
  return ContentStream.use(repository, options, async (stream) => {
    const eachMember = (
      work: (path: RawPath, entry: Entry, linkTo: RawPath | undefined) => Promise<void>,
    ): Promise<void> => {
      const firstLinks = new Map<string, RawPath>();
      return visitChosen(snapshot, options.patterns, stream.read, {
        async visit(original, entry) {
          const path = relocate(original, entry.type);
          if (path === undefined)
            throw new DibsError(`The new path of ${textOf(original)} would lead out of the archive.`);
          if (path === '' || entry.extras.implied) return true;
          const key = hardLinkKey(entry);
          const linkTo = key === undefined ? undefined : firstLinks.get(key);
          if (key !== undefined && linkTo === undefined) firstLinks.set(key, path);
          await work(path, entry, linkTo);
          return true;
        },
      });
    };
    await eachMember(async (_, entry, linkTo) => {
      if (entry.type === 'file' && linkTo === undefined) await stream.expect(entry.content);
    });
    unusedPatterns(options.patterns);
    const totals = { files: 0, bytes: 0 };
    await eachMember(async (path, entry, linkTo) => {
      await write(tarHeader(path, entry, linkTo));
      if (entry.type !== 'folder') totals.files++;
      if (entry.type !== 'file' || linkTo !== undefined) return;
      await stream.copy(entry.content, write);
      await write(paddingAfter(entry.size));
      totals.bytes += entry.size;
    });
    await write(Buffer.alloc(2 * BLOCK));
    return totals;
  });
}
