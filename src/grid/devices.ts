import { groupBy } from '../base/collections.js';

// Folders on one device fail together, so `canLose` takes them for one holder. Each still gets a shard.

/** A holder, with a name for what it would fail together with. A node is a device of its own. */
export interface OnDevice {
  device: string;
}

/** How many of the holders each device has, the most first. */
export function deviceSizes(holders: readonly OnDevice[]): number[] {
  return [...groupBy(holders, ({ device }) => device).values()].map(({ length }) => length).sort((a, b) => b - a);
}

/**
 * How many devices can be lost before fewer than `needed` of these holders are left, if the fullest go first. Below zero
 * if they are too few already.
 * @param stored How many of them have a shard, if not all have. It may be any of them.
 */
export function marginByDevice(holders: readonly OnDevice[], needed: number, stored = holders.length): number {
  let spare = stored - needed;
  if (spare < 0) return spare;
  let margin = 0;
  for (const size of deviceSizes(holders)) {
    if (size > spare) break;
    spare -= size;
    margin++;
  }
  return margin;
}

/**
 * Draws `count` holders, those on the devices with the fewest shards first.
 * @param keepers The holders that have a shard already.
 * @param draw Draws up to so many of some holders.
 */
export function drawByDevice<Holder extends { member: OnDevice }>(
  holders: readonly Holder[],
  count: number,
  keepers: readonly OnDevice[],
  draw: (some: Holder[], howMany: number) => Holder[],
): Holder[] {
  const drawn: Holder[] = [];
  const loadOf = ({ member }: Holder): number =>
    [...keepers, ...drawn.map((each) => each.member)].filter(({ device }) => device === member.device).length;
  while (drawn.length < Math.min(count, holders.length)) {
    const rest = holders.filter((each) => !drawn.includes(each));
    const least = Math.min(...rest.map(loadOf));
    const byDevice = groupBy(
      rest.filter((each) => loadOf(each) === least),
      ({ member }) => member.device,
    );
    drawn.push(
      ...draw(
        [...byDevice.values()].flatMap((same) => draw(same, 1)),
        count - drawn.length,
      ),
    );
  }
  return drawn;
}
