import { sum } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { HolderWait } from '../../base/pack-store.js';
import { type RawPath, textOf } from '../../base/raw-path.js';
import { hardLinkKey, unusedPatterns, visitChosen } from '../browse/choose-entries.js';
import { ContentStream, type WriteBytes } from '../browse/content-stream.js';
import type { PathPattern } from '../browse/path-patterns.js';
import { leavesOf, type ReadListingChunk, unlessLost, wrongSize } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import type { Snapshot } from '../format/snapshot.js';
import { holdersNeeded } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import { type Relocation, relocator } from './relocate.js';
import { RestoreReport } from './restore-report.js';
import { BLOCK, type Extent, paddingAfter, tarHeader } from './tar-format.js';

/** Undefined for a file without holes. */
async function extentsOf(entry: Entry, read: ReadListingChunk): Promise<Extent[] | undefined> {
  const extents: Extent[] = [];
  let offset = 0;
  let hasHoles = false;
  for await (const refs of leavesOf(entry.content, read)) {
    for (const { id, length } of refs) {
      const last = extents.at(-1);
      if (!id) hasHoles = true;
      else if (last && last[0] + last[1] === offset) last[1] += length;
      else extents.push([offset, length]);
      offset += length;
    }
  }
  if (offset !== entry.size) throw wrongSize();
  // GNU tar expects every extent but the last to fill whole blocks. Otherwise the holes are written out as zeros.
  return hasHoles && extents.slice(0, -1).every(([, length]) => length % BLOCK === 0) ? extents : undefined;
}

/** The header waits for the first chunk, so a file that fails before that leaves no trace in the archive. */
async function writeFile(stream: ContentStream, path: RawPath, entry: Entry, write: WriteBytes): Promise<void> {
  const extents = await extentsOf(entry, stream.read);
  const waiting = [tarHeader(path, entry, { extents })];
  const writeBody: WriteBytes = async (bytes) => {
    if (waiting.length > 0) await write(waiting.pop()!);
    await write(bytes);
  };
  await stream.copy(entry.content, writeBody, extents ? 'skip' : 'zeros');
  await writeBody(paddingAfter(extents ? sum(extents, ([, length]) => length) : entry.size));
}

/**
 * Writes a snapshot, or the chosen part of it, as a tar archive. Files that cannot be had are left out and reported.
 * @throws DibsError if one fails after part of it was written. The archive then has no end mark.
 */
export function restoreAsTar(
  repository: Repository,
  snapshot: Snapshot,
  options: Relocation & HolderWait & { patterns: PathPattern[] },
  write: WriteBytes,
): Promise<RestoreReport> {
  const relocate = relocator(options);
  return ContentStream.use(repository, options, async (stream) => {
    let writes = 0;
    const counted: WriteBytes = (bytes) => {
      writes++;
      return write(bytes);
    };
    const eachMember = async (
      work: (path: RawPath, entry: Entry, linkTo: RawPath | undefined) => Promise<void>,
    ): Promise<RestoreReport> => {
      const report = new RestoreReport();
      const firstLinks = new Map<string, RawPath>();
      const fail = (path: RawPath, error: DibsError): void => {
        report.fail(path, error.message);
        report.needs = [...new Set([...report.needs, ...holdersNeeded([error])])];
      };
      await visitChosen(snapshot, options.patterns, stream.read, {
        onLost: fail,
        async visit(original, entry) {
          const path = relocate(original, entry.type);
          const writesBefore = writes;
          try {
            if (path === undefined) throw new DibsError('its new path would lead out of the archive');
            if (path === '' || entry.extras.implied) return true;
            const key = hardLinkKey(entry);
            const linkTo = key === undefined ? undefined : firstLinks.get(key);
            await work(path, entry, linkTo);
            if (key !== undefined && linkTo === undefined) firstLinks.set(key, path);
            if (entry.extras.unsettled) report.noteUnsettled(path);
            if (entry.type !== 'folder') report.restored++;
            report.bytes += entry.size;
            return true;
          } catch (cause) {
            unlessLost(cause);
            const error = cause as DibsError;
            if (writes > writesBefore)
              throw new DibsError(`The archive ends in the middle of ${textOf(original)}: ${error.message}`, { cause });
            fail(path ?? original, error);
            return false;
          }
        },
      });
      return report;
    };
    // The first pass writes nothing. It tells the stream which chunks will be read, so that each pack is fetched once.
    const planned = await eachMember(async (_, entry, linkTo) => {
      if (entry.type === 'file' && linkTo === undefined) await stream.planRead(entry.content);
    });
    if (planned.failedCount === 0) unusedPatterns(options.patterns);
    const report = await eachMember((path, entry, linkTo) =>
      entry.type === 'file' && linkTo === undefined
        ? writeFile(stream, path, entry, counted)
        : counted(tarHeader(path, entry, { linkTo })),
    );
    await write(Buffer.alloc(2 * BLOCK));
    return report;
  });
}
