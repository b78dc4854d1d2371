import { DAY } from '../../src/base/clock.js';

export const MOST_NODES = 20;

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
    steps: holders > 7 ? random.between(10, 20) : random.between(15, 40),
    hasUpkeep: random.chance(0.7),
    /** Otherwise no more holders are harmed at a time than the code allows for. */
    isReckless: random.chance(0.2),
    hasTightQuotas: random.chance(0.2),
    passiveShare: random.pick([0, 0, 0.3]),
    keepLast: random.between(1, 4),
    keepsMonths: random.chance(0.25),
    redundantPieces: random.pick([1, 2, 2, 2, 3]),
    outboxBytes: random.chance(0.15) ? 60_000 : 2e9,
    repairAfterMs: 3 * DAY,
    deleteDelay: random.pick(['14d', '14d', '1h', '0s']),
    /** Bounds of the product, drawn small so that a run goes past them. */
    limits: { rememberedRoots: random.pick([1, 3, 8, 256]) },
  };
}

export function configOf(plan, address) {
  return `listen = "${address}"
min_free = "0"
poll_interval = "20s"
delete_delay = "${plan.deleteDelay}"
redundant_pieces = ${plan.redundantPieces}
outbox.limit = "${plan.outboxBytes}B"
repair.after = "${plan.repairAfterMs / DAY}d"
keep = { last = ${plan.keepLast}, within = "0s", daily = 0, weekly = 0, monthly = ${plan.keepsMonths ? 6 : 0} }
`;
}
