import { MiB } from '../../src/base/bytes.js';
import { DAY } from '../../src/base/clock.js';

export const MOST_NODES = 20;

const drawLength = (random) =>
  random.between(
    ...random.weighted([
      [85, [15, 40]],
      [13, [41, 100]],
      [2, [101, 300]],
    ]),
  );

/** What kind of grid a seed has, and how it is set up. */
export function drawPlan(random) {
  const holders = random.weighted([
    [14, random.between(1, 2)],
    [46, random.between(3, 4)],
    [33, random.between(5, 7)],
    [4, random.between(8, 13)],
    [3, MOST_NODES - 1],
  ]);
  return {
    holders,
    steps: Math.ceil(drawLength(random) / (holders > 7 ? 2 : 1)),
    hasUpkeep: random.chance(0.7),
    /** Otherwise no more holders are harmed at a time than the code allows for. */
    isReckless: random.chance(0.2),
    hasTightQuotas: random.chance(0.2),
    passiveShare: random.pick([0, 0, 0.3]),
    folderShare: random.pick([0, 0, 0.25, 0.5, 1]),
    /** The chance that a new holder shares its site with this machine, or with other holders. */
    crowding: random.pick([0, 0.3, 0.6]),
    keepLast: random.between(1, 4),
    keepsMonths: random.chance(0.25),
    redundantPieces: random.pick([1, 2, 2, 2, 3]),
    outboxBytes: random.chance(0.15) ? 60_000 : 2e9,
    repairAfterMs: 3 * DAY,
    deleteDelay: random.pick(['14d', '14d', '1h', '0s']),
    checkpointEvery: random.pick(['100ms', '1s', '10m']),
    /** Bounds of the product, drawn small so that a run goes past them. */
    limits: {
      rememberedRoots: random.pick([1, 3, 8, 256]),
      formerWriters: random.pick([1, 2, 64]),
      queuedHeads: random.pick([2, 4, 32]),
      unthinnedRoots: random.pick([1, 4, 256]),
      segmentsToMerge: random.pick([2, 3, 8]),
      peersInKit: random.pick([1, 3, 8, 8]),
      fullPackBytes: random.pick([30_000, 8 * MiB, 8 * MiB]),
      filesInRead: random.pick([1, 3, 1000]),
      unnotedShards: random.pick([2, 8192]),
      auditWholeBytes: random.pick([5000, 256 * MiB]),
      packsBeforeHeadStart: random.pick([0, 64]),
      itemsInSlice: random.pick([2, 1000]),
      namesInRequest: random.pick([3, 256]),
      chunksInSort: random.pick([10, 1_400_000]),
      namesInPage: random.pick([7, 20_000, 20_000]),
    },
  };
}

export function configOf(plan, address) {
  return `listen = "${address}"
min_free = "0"
poll_interval = "20s"
notify.stale_after = "never"
delete_delay = "${plan.deleteDelay}"
${plan.checkpointEvery ? `checkpoint_every = "${plan.checkpointEvery}"` : ''}
redundant_pieces = ${plan.redundantPieces}
outbox.limit = "${plan.outboxBytes}B"
repair.after = "${plan.repairAfterMs / DAY}d"
keep = { last = ${plan.keepLast}, within = "0s", daily = 0, weekly = 0, monthly = ${plan.keepsMonths ? 6 : 0} }
`;
}
