import { createHash } from 'node:crypto';
import type { ShardName } from '../../base/ids.js';

/** Lets owner and holder see that their lists agree without sending one. */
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

export const digestOf = (names: readonly ShardName[]): string => new ListDigest().add(names).finish();
