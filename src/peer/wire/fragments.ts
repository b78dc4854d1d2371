import { type Clock, HOUR, MINUTE } from '../../base/clock.js';
import { sum } from '../../base/collections.js';
import type { Fingerprint, ShardName } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';

const KEEP_MS = HOUR;
/** A fragment that has not grown for this long belongs to no transfer that is under way. */
const IDLE_MS = MINUTE;

/** The start of a shard whose transfer is not finished. Nothing in it has been checked. */
export interface Fragment {
  /** Has the size of the whole shard. */
  bytes: Buffer;
  filled: number;
}

/** The fragments that have come from one peer. */
export interface PeerFragments {
  /** Removes the fragment, and returns it. */
  take(name: ShardName): Fragment | undefined;
  keep(name: ShardName, fragment: Fragment): void;
  list(): { name: ShardName; filled: number }[];
}

/** Keeps fragments in memory from one session to the next, so that a shard resumes where its connection broke. */
export class Fragments {
  /** The one that was kept longest ago comes first. */
  #all: (Fragment & { peer: Fingerprint; name: ShardName; keptAt: number })[] = [];

  constructor(private readonly clock: Clock) {}

  of(peer: Fingerprint): PeerFragments {
    const own = () => this.#all.filter((each) => each.peer === peer);
    const remove = (fragment: Fragment | undefined): Fragment | undefined => {
      this.#all = this.#all.filter((each) => each !== fragment);
      return fragment;
    };
    return {
      take: (name) => remove(own().find((each) => each.name === name)),
      keep: (name, { bytes, filled }) => {
        remove(own().find((each) => each.name === name));
        // Each peer has a bound of its own, so that none can push out what another is sending.
        if (own().length >= LIMITS.fragmentsOfPeer) remove(own()[0]);
        this.#all.push({ peer, name, bytes, filled, keptAt: this.clock.elapsed() });
      },
      list: () => own().map(({ name, filled }) => ({ name, filled })),
    };
  }

  /** Drops the fragments that are too old, and the oldest of the idle ones while those take too much memory. */
  dropStale(): void {
    const now = this.clock.elapsed();
    const idle = this.#all.filter(({ keptAt }) => now - keptAt > IDLE_MS);
    let idleBytes = sum(idle, ({ filled }) => filled);
    for (const fragment of idle) {
      if (idleBytes <= LIMITS.idleFragmentBytes && now - fragment.keptAt <= KEEP_MS) return;
      idleBytes -= fragment.filled;
      this.#all = this.#all.filter((each) => each !== fragment);
    }
  }
}
