import { MiB } from '../../base/bytes.js';
import { ensure, groupBy, sum } from '../../base/collections.js';
import { inSlices } from '../../base/concurrency.js';
import type { PackId } from '../../base/ids.js';
import { LARGE_SEGMENT_BYTES } from '../repository/commit.js';
import type { Repository } from '../repository/repository.js';
import type { Segment } from '../repository/segment.js';
import type { Liveness } from './live-chunks.js';

// A prune works in rounds, so that each needs little room and an interruption loses little. Each round ends in a commit, which
// writes anew the segments that name its packs. So packs that one large segment names go into the same rounds.

const REPACKED_IN_ROUND_BYTES = 128 * MiB;
const SEGMENTS_IN_ROUND_BYTES = 16 * MiB;
/** A round is taken to be full once this many packs have not fitted into it. */
const MOST_MISFITS = 100;

/** Cuts the packs that a prune has chosen into rounds. */
export class Rounds {
  private constructor(
    private readonly repository: Repository,
    private readonly live: Liveness,
    /** As of the start. Packs that only small segments name are left out. */
    private readonly largeSegmentOf: Map<PackId, Segment>,
    /** The packs with no live chunk. */
    private readonly dead: PackId[],
    /** The others, in the order in which they are to be repacked. */
    private readonly left: Set<PackId>,
  ) {}

  /** @param chosen The emptiest first. */
  static async of(repository: Repository, live: Liveness, chosen: readonly PackId[]): Promise<Rounds> {
    const { catalog } = repository;
    const isChosen = new Set(chosen);
    const largeSegmentOf = new Map<PackId, Segment>();
    const large = [...catalog.segments.values()].filter(({ bytes }) => bytes >= LARGE_SEGMENT_BYTES);
    for await (const [segment] of inSlices(chosen.length > 0 ? large : [], 1))
      for (const pack of segment!.packs) if (isChosen.has(pack)) largeSegmentOf.set(pack, segment!);
    const dead: PackId[] = [];
    const byTenthsLive = new Map<number, PackId[]>();
    for await (const packs of inSlices(chosen)) {
      for (const pack of packs) {
        const tenthsLive = Math.floor(10 * (1 - live.deadBytes(pack) / catalog.packs.get(pack)!.bytes));
        if (live.liveIn(pack).length === 0) dead.push(pack);
        else ensure(byTenthsLive, tenthsLive, () => []).push(pack);
      }
    }
    const left = [...byTenthsLive.values()].flatMap((packs) =>
      [...groupBy(packs, (pack) => largeSegmentOf.get(pack)).values()].flat(),
    );
    return new Rounds(repository, live, largeSegmentOf, dead, new Set(left));
  }

  get hasPacksToRepack(): boolean {
    return this.left.size > 0;
  }

  /** The packs that are only deleted. */
  ofDead(): PackId[][] {
    const rounds: PackId[][] = [];
    let bytes = Infinity;
    for (const [segment, packs] of groupBy(this.dead, (pack) => this.largeSegmentOf.get(pack))) {
      bytes += segment?.bytes ?? 0;
      if (bytes > SEGMENTS_IN_ROUND_BYTES) {
        rounds.push([]);
        bytes = segment?.bytes ?? 0;
      }
      for (const pack of packs) rounds.at(-1)!.push(pack);
    }
    return rounds;
  }

  /**
   * Takes the packs for one round of repacking. Their live chunks must fit the holders' free space, with some left over
   * for rewriting the catalog. The result is empty if no pack fits.
   * @param roomBytes How many bytes of packs the holders can take now, if those are to have this margin.
   */
  nextToRepack(roomBytes: (margin: number) => number, force: boolean): PackId[] {
    const { catalog, store } = this.repository;
    const rooms = new Map<number, number>();
    const round: PackId[] = [];
    const rewritten = new Set<Segment | undefined>();
    let catalogBytes = sum(catalog.segments.values(), ({ bytes }) => (bytes < LARGE_SEGMENT_BYTES ? bytes : 0));
    let [total, margin, misfits] = [0, 0, 0];
    for (const pack of this.left) {
      const liveBytes = catalog.packs.get(pack)!.bytes - this.live.deadBytes(pack);
      const segment = this.largeSegmentOf.get(pack);
      const segmentBytes = rewritten.has(segment) ? 0 : (segment?.bytes ?? 0);
      // What a round writes is as safe as the safest of its packs, so one that only a roomy holder has needs room only there.
      const withThis = force ? 0 : Math.max(margin, store.marginOf(pack));
      const room = ensure(rooms, withThis, () => roomBytes(withThis)) - 2 * (catalogBytes + segmentBytes);
      if (total + liveBytes > Math.min(REPACKED_IN_ROUND_BYTES, room * 0.8)) {
        misfits++;
        if (misfits >= (round.length > 0 ? MOST_MISFITS : 20 * MOST_MISFITS)) break;
        continue;
      }
      margin = withThis;
      total += liveBytes;
      catalogBytes += segmentBytes;
      rewritten.add(segment);
      round.push(pack);
      this.left.delete(pack);
    }
    return round;
  }
}
