import { forEachAtOnce } from '../../base/concurrency.js';
import { type DibsError, FormatError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { type HolderWait, type PackStore, PackUnavailable } from '../../base/pack-store.js';

/**
 * Runs `work`, which fetches the pack, on each pack. A pack with too few reachable shards is tried again whenever
 * another holder connects, for as long as `holderWait` allows. Returns the error of each pack that stayed unavailable
 * or is damaged. Any other error is thrown.
 */
export async function eachPack(
  store: PackStore,
  packs: readonly PackId[],
  holderWait: HolderWait & { beforeWaiting?: () => Promise<void> },
  work: (pack: PackId) => Promise<void>,
  packsAtOnce = 2,
): Promise<Map<PackId, DibsError>> {
  const failures = new Map<PackId, DibsError>();
  const wait = { since: store.moment, ...holderWait };
  for (let left = packs; ;) {
    const since = store.arrivals;
    await forEachAtOnce(left, packsAtOnce, async (pack) => {
      holderWait.signal.throwIfAborted();
      try {
        await work(pack);
        failures.delete(pack);
      } catch (error) {
        if (!(error instanceof PackUnavailable || error instanceof FormatError)) throw error;
        failures.set(pack, error);
      }
    });
    left = left.filter((pack) => failures.get(pack) instanceof PackUnavailable);
    if (left.length > 0) await holderWait.beforeWaiting?.();
    if (left.length === 0 || !(await store.waitForHolders(left, since, wait))) return failures;
  }
}

/** The holders whose return would help. */
export function holdersNeeded(failures: Iterable<unknown>): string[] {
  return [...new Set([...failures].flatMap((error) => (error instanceof PackUnavailable ? error.needs : [])))].sort();
}
