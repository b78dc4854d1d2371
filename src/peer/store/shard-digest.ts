import { createHash } from 'node:crypto';
import type { LayoutId, ShardName } from '../../base/ids.js';

// Digests let owner and holder see that their lists agree without sending one.

/** The first two digits of a shard's name. A list is compared, and stored, in one part for each. */
export const prefixOf = (name: ShardName | LayoutId): string => name.slice(0, 2);
export const PREFIX = /^[0-9a-f]{2}$/;
export const ALL_PREFIXES = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/**
 * The digest of a set of names. It does not depend on their order, so it can be kept up as shards come and go. A layout's id
 * is a hash already. It guards against accidents only: a dishonest holder can give any digest, as it can give any list.
 */
export class RunningDigest {
  count = 0;
  #high = 0;
  #low = 0;

  /** @param change 1 if the shard has come, and -1 if it has gone. */
  note(layout: LayoutId, index: number, change: 1 | -1): void {
    this.count += change;
    this.#high ^= Math.imul(parseInt(layout.slice(16, 24), 16), 2 * index + 1);
    this.#low ^= Math.imul(parseInt(layout.slice(24, 32), 16), 2 * index + 1);
  }

  get text(): string {
    return [this.count, this.#high >>> 0, this.#low >>> 0].map((number) => number.toString(16)).join('-');
  }
}

/** The one digest of a whole list, which is all that release 0.1.0 knows. It needs every name, in order. */
export class ListDigest {
  readonly #hash = createHash('sha256');
  #separator = '';

  /** @param names In any order, but all of them later in text order than those added before. */
  add(names: readonly ShardName[]): this {
    if (names.length === 0) return this;
    this.#hash.update(this.#separator + names.toSorted().join('\n'));
    this.#separator = '\n';
    return this;
  }

  finish(): string {
    return this.#hash.digest('hex');
  }
}
