import { DAY } from '../../base/clock.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { visitChunks } from '../browse/visit-chunks.js';
import type { Repository } from '../repository/repository.js';
import { type Unfinished, unfinishedBackups } from '../repository/unfinished.js';
import type { Liveness } from './live-chunks.js';

/** How long an unfinished backup is kept that the daemon does not take up again. */
export const KEEP_UNFINISHED_MS = 30 * DAY;

/** When a prune may drop it. Undefined for one that is to go on, or that no prune has seen yet. */
export function expiryOf({ draft }: Unfinished): number | undefined {
  return draft?.state === 'cancelled' || draft?.state === 'failed' ? draft.time + KEEP_UNFINISHED_MS : undefined;
}

/**
 * The unfinished backups whose time is over. A checkpoint with no draft comes from a cache that was lost, so its time
 * starts now.
 */
export async function expiredBackups(
  { catalog, env }: Repository,
  mustStay: (unfinished: Unfinished) => boolean,
): Promise<Unfinished[]> {
  const now = env.clock.now();
  for (const draft of catalog.drafts.all) if (catalog.hasLaterSnapshot(draft)) await catalog.drafts.drop(draft);
  const idle = (): Unfinished[] => unfinishedBackups(catalog).filter((each) => !mustStay(each));
  for (const { draft, checkpoint } of idle())
    if (!draft) await catalog.drafts.save({ ...checkpoint!, state: 'failed', time: now });
  return idle().filter((each) => (expiryOf(each) ?? Infinity) <= now);
}

/**
 * The packs that a prune must leave as they are: those of backups that are under way, and those that drafts and checkpoints
 * need. They are not repacked either, or a run that resumes just then would read their files again.
 */
export class UnfinishedPacks {
  readonly #marked = new Set<PackId>();
  readonly #visited = new Set<ChunkId>();

  constructor(
    private readonly repository: Repository,
    private readonly live: Liveness,
    private readonly signal: AbortSignal,
  ) {}

  /** Marks what there is now. What the snapshots need must have been marked, since it is passed over. */
  async mark(): Promise<void> {
    const { catalog } = this.repository;
    const parts = unfinishedBackups(catalog).flatMap(({ draft, checkpoint }) => [draft ?? [], checkpoint ?? []].flat());
    for (const content of parts.flatMap(({ root, starts }) => [root, starts])) {
      await visitChunks(content, this.repository.listingReader(this.signal), {
        chunk: (id, kind) => {
          const places = catalog.locationsOf(id);
          if (this.#visited.has(id) || this.live.hasAny(places)) return false;
          if (kind === 'listing') this.#visited.add(id);
          for (const { pack } of places) this.#marked.add(pack);
          return true;
        },
        // The next run checks each chunk, and reads again what is gone.
        unreadable: () => undefined,
      });
    }
  }

  /** Returns a test that holds for this moment. */
  current(): (pack: PackId) => boolean {
    const { catalog, holds } = this.repository;
    // A run that was killed has stored packs since its last draft, and nothing says which.
    const sparesUncatalogued = unfinishedBackups(catalog).some(({ draft }) => draft?.state === 'running');
    return (pack) =>
      this.#marked.has(pack) ||
      [...holds].some(({ packs }) => packs.has(pack)) ||
      (sparesUncatalogued && !catalog.kindOf(pack));
  }
}
