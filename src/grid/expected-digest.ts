import { ensure, sum } from '../base/collections.js';
import type { HolderId, LayoutId } from '../base/ids.js';
import { prefixOf, RunningDigest } from '../peer/store/shard-digest.js';
import type { Copy } from './placement.js';

/** What a holder should have under one prefix. */
interface Part {
  /** Of the shards that it lists as live. Bad and surplus copies are among those, since only the owner knows better. */
  digest: RunningDigest;
  deleted: number;
}

/** The digests that each holder's list has if nothing has happened to it. */
export class ExpectedDigests {
  readonly #parts = new Map<HolderId, Map<string, Part>>();

  /** @param change 1 if the copy has been recorded, and -1 if it no longer is. */
  note(layout: LayoutId, { holder, index, state }: Copy, change: 1 | -1): void {
    const parts = ensure(this.#parts, holder, () => new Map<string, Part>());
    const part = ensure(parts, prefixOf(layout), () => ({ digest: new RunningDigest(), deleted: 0 }));
    if (state === 'deleted') part.deleted += change;
    else part.digest.note(layout, index, change);
  }

  /** How many shards it should list as live. */
  countAt(holder: HolderId): number {
    return sum(this.#parts.get(holder)?.values() ?? [], ({ digest }) => digest.count);
  }

  hasDeletedShards(holder: HolderId): boolean {
    return [...(this.#parts.get(holder)?.values() ?? [])].some(({ deleted }) => deleted > 0);
  }

  /**
   * The prefixes whose lists must be read: those whose digests are not as expected, and those with deleted shards, since a
   * digest cannot show when the holder drops these.
   */
  prefixesToList(holder: HolderId, digests: Readonly<Record<string, string>>): string[] {
    const parts = this.#parts.get(holder) ?? new Map<string, Part>();
    const agrees = (prefix: string): boolean => {
      const part = parts.get(prefix);
      return !part?.deleted && digests[prefix] === (part?.digest.count ? part.digest.text : undefined);
    };
    return [...new Set([...parts.keys(), ...Object.keys(digests)])].filter((prefix) => !agrees(prefix)).sort();
  }
}
