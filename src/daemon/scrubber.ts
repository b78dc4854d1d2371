import { HOUR, MINUTE, SECOND } from '../base/clock.js';
import type { ShardName } from '../base/ids.js';
import { Changes } from '../base/waiting.js';
import type { NodeWith } from '../node/parts.js';
import type { ScrubCursor } from '../node/scrub-cursors.js';
import { Unreachable } from '../peer/holder.js';

type ScrubbedNode = NodeWith<
  'closing' | 'contracts' | 'directory' | 'env' | 'grid' | 'held' | 'network' | 'noteFailure' | 'scrubCursors'
>;

/** A round has one step for each first byte of a shard's name. */
const PREFIXES = 256;
/** A store that has much to catch up on starts no further step after this long, so that the others get their turns. */
const TURN_MS = 10 * SECOND;
/** A read from a NAS that has gone may never return. After this long, the other stores go on beside it. */
const PATIENCE_MS = MINUTE;

/** The shards that we hold for one peer, or our own in one folder holder. */
interface Store {
  id: string;
  owner: string;
  /** Drops the damaged shards whose names start with `prefix`, and returns their names. */
  scrub(prefix: string): Promise<ShardName[]>;
  tellOwner(): void;
}

/**
 * Rereads the shards on this machine's disks, and drops those that are damaged so that their owner repairs them.
 *
 * One step is due each hour, so a round takes about eleven days. Each store has a cursor, and makes up for the hours in
 * which the machine was off or the disk unplugged. A holder that is on only in the evening thus reads all its shards,
 * and as often as any other.
 */
export class Scrubber {
  /** The stores whose turn has not ended. */
  readonly #busy = new Set<string>();
  readonly #turnEnded = new Changes();
  /** The hour in which a store last failed. It rests until the next. */
  readonly #failedIn = new Map<string, number>();

  constructor(private readonly node: ScrubbedNode) {}

  /** Gives a turn to each store that has a step due. */
  async scrubIfDue(): Promise<void> {
    const { env, closing } = this.node;
    for (const store of [...this.#heldStores(), ...this.#folderStores()]) {
      const hour = Math.floor(env.clock.now() / HOUR);
      const cursor = this.#cursorOf(store, hour);
      if (cursor.hour > hour || this.#busy.has(store.id) || this.#failedIn.get(store.id) === hour) continue;
      closing.throwIfAborted();
      this.#busy.add(store.id);
      void this.#takeTurn(store, cursor, hour).finally(() => {
        this.#busy.delete(store.id);
        this.#turnEnded.notify();
      });
      await this.#turnEnded.until(() => !this.#busy.has(store.id), {
        signal: closing,
        limit: { clock: env.clock, ms: PATIENCE_MS },
      });
    }
  }

  #cursorOf({ id }: Store, now: number): ScrubCursor {
    // Without a cursor the hour picks the place, so a cache that is often lost does not favour the first prefixes.
    const { prefix, hour } = this.node.scrubCursors.get(id) ?? { prefix: now & 0xff, hour: now };
    // A cursor from the future means that the clock was set back, and must not stop the scrub until then.
    if (hour > now + 1) return { prefix, hour: now };
    // However long the absence, one round makes up for it.
    return { prefix, hour: Math.max(hour, now - PREFIXES + 1) };
  }

  /** Takes the steps that are due, and saves the cursor. It never rejects. */
  async #takeTurn(store: Store, from: ScrubCursor, now: number): Promise<void> {
    const { env, closing, contracts, scrubCursors } = this.node;
    const next = ({ prefix, hour }: ScrubCursor): ScrubCursor => ({ prefix: (prefix + 1) % PREFIXES, hour: hour + 1 });
    const endsAt = env.clock.elapsed() + TURN_MS;
    let cursor = from;
    try {
      do {
        const shards = await store.scrub(cursor.prefix.toString(16).padStart(2, '0'));
        cursor = next(cursor);
        if (shards.length === 0) continue;
        env.log.warn({ owner: store.owner, shards }, 'This disk damaged shards');
        store.tellOwner();
      } while (cursor.hour <= now && env.clock.elapsed() < endsAt && !closing.aborted);
    } catch (err) {
      // A step that was only cut short is taken again. One that fails is passed over, because a single file that cannot
      // be opened would otherwise keep the scrub from all that follows it.
      const isGone = err instanceof Unreachable || !contracts.value.peers.some(({ id }) => id === store.id);
      if (!isGone && !closing.aborted) {
        cursor = next(cursor);
        this.#failedIn.set(store.id, now);
        env.log.error({ err, owner: store.owner }, 'Scrubbing failed');
        await this.node.noteFailure(err).catch(() => undefined);
      }
    }
    await scrubCursors.set(store.id, cursor);
  }

  #heldStores(): Store[] {
    const { contracts, held, network, closing } = this.node;
    return contracts.value.peers
      .filter((peer) => peer.kind === 'node')
      .map(({ id, name }) => {
        let expiry: Promise<unknown> | undefined;
        return {
          id,
          owner: name,
          async scrub(prefix) {
            const store = held.storeOf(id);
            // Asking makes the store drop the deleted shards whose delete delay is over, even if their owner never
            // calls. Once a turn is enough.
            expiry ??= store.info();
            await expiry;
            return store.scrub(prefix, closing);
          },
          // An owner compares shard lists on every new connection, so reconnecting is how it learns of the loss.
          tellOwner: () => network.reconnect(id),
        };
      });
  }

  #folderStores(): Store[] {
    const { directory, grid, closing } = this.node;
    return directory.folders().map((folder) => ({
      id: folder.id,
      owner: 'this node',
      scrub: (prefix) => folder.whilePluggedIn(() => folder.store.scrub(prefix, closing)),
      tellOwner: () => grid.recheckHolders(),
    }));
  }
}
