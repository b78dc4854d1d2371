import { ensure } from '../../base/collections.js';
import type { RawPath } from '../../base/raw-path.js';

const LISTED = 10_000;

/** A count of paths, with the first of them. Sources may overlap, so one of those may come twice. */
class PathTally {
  count = 0;
  readonly #first = new Set<RawPath>();

  get first(): RawPath[] {
    return [...this.#first];
  }

  add(path: RawPath): void {
    if (!this.#first.has(path) && ++this.count <= LISTED) this.#first.add(path);
  }
}

/** Why an extra file may be one that the snapshot says nothing about, and so is not deleted. */
export type Doubt = 'changed' | 'unrecorded' | 'mount' | 'size';

/** What a restore did. Paths are those in the target. */
export class RestoreReport {
  /** Everything but folders. */
  restored = 0;
  bytes = 0;
  /** They were there already, with the right content. */
  alreadyThere = 0;
  /** Files that were not restored because a different file has their name and `--replace` says to keep it. */
  keptCount = 0;
  readonly kept: RawPath[] = [];
  failedCount = 0;
  readonly failed: { path: RawPath; reason: string }[] = [];
  /** Metadata that could not be set: how often, and the first file. */
  readonly leftOut = new Map<string, { count: number; example: RawPath }>();
  /** The first of the restored files that kept changing while they were backed up. */
  readonly unsettled: RawPath[] = [];
  /** What has got another name, because this system cannot have its own. */
  renamedCount = 0;
  readonly renamed: { wanted: RawPath; path: RawPath }[] = [];
  /** What lies in the restored folders, and is neither in the snapshot nor excluded from it. */
  readonly extra = new PathTally();
  readonly deleted = new PathTally();
  /** Why some of `extra` was not deleted. */
  readonly doubts = new Set<Doubt>();
  /** What was there, and is to give way to something of the snapshot. */
  readonly replaced = new PathTally();
  /** Those of them that are a link or a file where a folder belongs. */
  readonly displaced = new PathTally();
  /** Journals beside a restored database that are not of its time. */
  readonly journals = new Set<RawPath>();
  /** Holders whose return would bring back more. */
  needs: string[] = [];
  packs = 0;

  forgetKept(): void {
    this.kept.length = 0;
    this.keptCount = 0;
  }

  keep(path: RawPath): void {
    if (++this.keptCount <= LISTED) this.kept.push(path);
  }

  spare(path: RawPath, doubt: Doubt): void {
    this.extra.add(path);
    this.doubts.add(doubt);
  }

  displace(path: RawPath): void {
    this.replaced.add(path);
    this.displaced.add(path);
  }

  fail(path: RawPath, reason: string): void {
    if (++this.failedCount <= LISTED) this.failed.push({ path, reason });
  }

  rename(wanted: RawPath, path: RawPath): void {
    if (++this.renamedCount <= LISTED) this.renamed.push({ wanted, path });
  }

  noteUnsettled(path: RawPath): void {
    if (this.unsettled.length < LISTED) this.unsettled.push(path);
  }

  leaveOut(path: RawPath, what: string): void {
    ensure(this.leftOut, what, () => ({ count: 0, example: path })).count++;
  }
}
