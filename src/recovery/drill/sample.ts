import { visitTree } from '../../backup/browse/tree.js';
import type { ReadListingChunk } from '../../backup/format/content.js';
import { Entry } from '../../backup/format/entry.js';
import type { Snapshot } from '../../backup/format/snapshot.js';
import { MiB } from '../../base/bytes.js';
import type { Random } from '../../base/random.js';
import type { RawPath } from '../../base/raw-path.js';

/** A sample of one snapshot takes no more than this, unless its smallest file does. */
const SAMPLE_BYTES = 1024 * MiB;

interface Sampled {
  path: RawPath;
  entry: Entry;
}

export interface Sample {
  /** In the order of the snapshot. */
  files: Sampled[];
  /** How many there were to choose from. */
  of: number;
}

/**
 * Up to `count` of a snapshot's files, each as likely as any other; with `Infinity`, all of them. An empty file
 * proves nothing about the packs, so none is taken.
 */
export async function sampleOf(
  snapshot: Snapshot,
  count: number,
  read: ReadListingChunk,
  random: Random,
): Promise<Sample> {
  const chosen: (Sampled & { position: number })[] = [];
  let seen = 0;
  await visitTree(snapshot.root, '', read, {
    visit(path, entry) {
      if (entry.type !== 'file' || entry.size === 0) return true;
      const position = seen++;
      // Reservoir sampling: once the sample is full, each further file replaces a random one, with falling odds.
      const slot = position < count ? position : Math.floor(random.fraction() * seen);
      // The entry is copied, because it is a view of its whole listing and would keep that in memory.
      if (slot < count) chosen[slot] = { path, entry: new Entry(Buffer.from(entry.bytes)), position };
      return true;
    },
    // A lost listing is skipped here, because the drill's search for damage reports it.
    onLost: () => undefined,
  });
  let bytes = 0;
  const fits = ({ entry }: Sampled, at: number): boolean => {
    bytes += entry.size;
    return bytes <= SAMPLE_BYTES || at === 0 || count === Infinity;
  };
  const files = chosen.sort((a, b) => a.entry.size - b.entry.size).filter(fits);
  return { files: files.sort((a, b) => a.position - b.position), of: seen };
}
