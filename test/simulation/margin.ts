import { ensure, groupBy } from '../../src/base/collections.js';

/** As docs/format.md orders roots. */
export const byAge = (a, b) => a.headSeq - b.headSeq || a.seq - b.seq;

/** Whether losing `count` of these devices, each a list of indexes, can leave fewer than k different shards. */
function canBreak(devices, k, count, kept = []) {
  if (count === 0) return new Set([...kept, ...devices].flat()).size < k;
  return devices.some((_, at) => canBreak(devices.slice(at + 1), k, count - 1, [...kept, ...devices.slice(0, at)]));
}

/** How many of these devices, whichever they are, can be lost with k different shards left. */
function marginOfLayout(devices, k) {
  const indexes = devices.flat();
  let spare = new Set(indexes).size - k;
  if (spare < 0) return -1;
  // No device takes more shards with it than it has. Where none is stored twice, the fullest take just that many.
  let margin = 0;
  for (const { length } of devices.toSorted((a, b) => b.length - a.length)) if ((spare -= length) >= 0) margin++;
  if (new Set(indexes).size < indexes.length) while (!canBreak(devices, k, margin + 1)) margin++;
  return margin;
}

function packMargins(holdings) {
  const layouts = new Map();
  for (const { device, shards } of holdings) {
    for (const { layout, index } of shards) {
      const { devices } = ensure(layouts, layout.id, () => ({ layout, devices: new Map() }));
      ensure(devices, device, () => []).push(index);
    }
  }
  const ofPacks = groupBy(layouts.values(), ({ layout }) => layout.pack);
  const margins = new Map();
  const marginOf = ({ layout, devices }) => marginOfLayout([...devices.values()], layout.k);
  return (pack) => ensure(margins, pack, () => Math.max(-1, ...(ofPacks.get(pack) ?? []).map(marginOf)));
}

/**
 * Returns a function that says how many devices, whichever they are, can be lost with a recovery still bringing a
 * snapshot back. Below zero, it does not come back now.
 * @param holdings For each holder, its `device`, and its `shards` and `roots` as the archive has them.
 */
export function marginsIn(holdings, archive) {
  const devices = groupBy(holdings, ({ device }) => device);
  const newestOf = new Map(
    [...devices].map(([device, own]) => [
      device,
      own
        .flatMap(({ roots }) => roots)
        .sort(byAge)
        .at(-1),
    ]),
  );
  const roots = [...new Set(newestOf.values())].filter(Boolean).sort(byAge).reverse();
  // A recovery takes an older root once all who have a newer one are lost.
  const cases = roots.map((root) => {
    const isLeft = (device) => !newestOf.get(device) || byAge(newestOf.get(device), root) <= 0;
    const lost = [...devices.keys()].filter((device) => !isLeft(device)).length;
    return { root, lost, marginOf: packMargins(holdings.filter(({ device }) => isLeft(device))) };
  });

  /** @param creditOf Adds to a margin: it is given the chunk that the margin is about, and the root that leads to it. */
  return async (id, creditOf = () => 0) => {
    let margin = [...newestOf.values()].filter(Boolean).length - 1 + creditOf();
    for (const { root, lost, marginOf } of cases) {
      const { catalog } = root;
      const best = (items, rate) => Math.max(-1, ...(items ?? []).map(rate));
      const ofRecord = (record) => best(record?.segments, marginOf) + creditOf(record?.chunk, root);
      const ofChunk = (chunk) =>
        Math.max(
          -1 + creditOf(chunk, root),
          best(catalog.places.get(chunk), (pack) =>
            Math.min(marginOf(pack) + creditOf(chunk, root), ofRecord(catalog.packs.get(pack))),
          ),
        );
      const snapshot = catalog.snapshots.get(id);
      const contents = snapshot && (await archive.contentsOf(snapshot));
      margin = Math.min(
        margin,
        lost + Math.min(ofRecord(snapshot), ...(contents ? [...contents.chunks] : [undefined]).map(ofChunk)),
      );
    }
    return margin;
  };
}
