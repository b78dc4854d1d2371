import { ensure, inBatches } from '../base/collections.js';
import type { HolderId, LayoutId, ShardName } from '../base/ids.js';
import { shardName } from '../erasure/shard.js';
import { digestOf, ListDigest } from '../peer/store/shard-digest.js';

const LAYOUTS_AT_ONCE = 1024;

/** What a digest needs to know of one layout. */
interface ListedLayout {
  id: LayoutId;
  copies: readonly { holder: HolderId; index: number; state: string }[];
}

/** The digest that each holder's list has if nothing has happened to it. One pass through the layouts serves all. */
export class ExpectedDigests {
  readonly #digests = new Map<HolderId, string | undefined>();

  /** @param layouts Sorted by id, as a holder sorts its list. */
  constructor(layouts: readonly ListedLayout[]) {
    const lists = new Map<HolderId, ListDigest>();
    const haveDeleted = new Set<HolderId>();
    for (const batch of inBatches(layouts, LAYOUTS_AT_ONCE)) {
      const names = new Map<HolderId, ShardName[]>();
      for (const { id, copies } of batch) {
        for (const { holder, index, state } of copies) {
          if (state === 'deleted') haveDeleted.add(holder);
          ensure(names, holder, () => []).push(shardName(id, index));
        }
      }
      for (const [holder, some] of names) ensure(lists, holder, () => new ListDigest()).add(some);
    }
    for (const [holder, list] of lists) this.#digests.set(holder, haveDeleted.has(holder) ? undefined : list.finish());
  }

  /** Undefined for a holder with deleted shards: a digest cannot show when it drops them, so its whole list is read. */
  of(holder: HolderId): string | undefined {
    return this.#digests.has(holder) ? this.#digests.get(holder) : digestOf([]);
  }
}
