import { ensure } from '../../src/base/collections.js';

/** As docs/format.md orders roots. */
export const byAge = (a, b) => a.headSeq - b.headSeq || a.seq - b.seq;

/** The most shards of one layout that can be picked with no index and no holder twice. */
function spreadOf(indexesOfHolders) {
  const holderOf = new Map();
  const assign = (indexes, tried) =>
    indexes.some((index) => {
      if (tried.has(index)) return false;
      tried.add(index);
      return (!holderOf.has(index) || assign(holderOf.get(index), tried)) && holderOf.set(index, indexes);
    });
  return indexesOfHolders.filter((indexes) => assign(indexes, new Set())).length;
}

function packMargins(holdings) {
  const layouts = new Map();
  for (const holding of holdings) {
    for (const { layout, index } of holding.shards) {
      const { holders } = ensure(layouts, layout.id, () => ({ layout, holders: new Map() }));
      ensure(holders, holding, () => []).push(index);
    }
  }
  const margins = new Map();
  for (const { layout, holders } of layouts.values())
    margins.set(layout.pack, Math.max(margins.get(layout.pack) ?? -1, spreadOf([...holders.values()]) - layout.k));
  return (pack) => margins.get(pack) ?? -1;
}

/**
 * Returns a function that says how many of these holders, whichever they are, can be lost with a recovery still
 * bringing a snapshot back. Below zero, it does not come back now.
 * @param holdings For each holder, its `shards` and `roots` as the archive has them.
 */
export function marginsIn(holdings, archive) {
  const newestOf = new Map(holdings.map((holding) => [holding, holding.roots.toSorted(byAge).at(-1)]));
  const roots = [...new Set(newestOf.values())].filter(Boolean).sort(byAge).reverse();
  // A recovery takes an older root once all who have a newer one are lost.
  const cases = roots.map((root) => {
    const left = holdings.filter((holding) => !newestOf.get(holding) || byAge(newestOf.get(holding), root) <= 0);
    return { catalog: root.catalog, lost: holdings.length - left.length, marginOf: packMargins(left) };
  });

  return async (id) => {
    let margin = [...newestOf.values()].filter(Boolean).length - 1;
    for (const { catalog, lost, marginOf } of cases) {
      const best = (items, rate) => Math.max(-1, ...(items ?? []).map(rate));
      const ofNamedPack = (pack) => Math.min(marginOf(pack), best(catalog.packs.get(pack), marginOf));
      const snapshot = catalog.snapshots.get(id);
      const contents = snapshot && (await archive.contentsOf(snapshot));
      const ofChunks = contents
        ? [...contents.chunks].map((chunk) => best(catalog.places.get(chunk), ofNamedPack))
        : [-1];
      margin = Math.min(margin, lost + Math.min(best(snapshot?.segments, marginOf), ...ofChunks));
    }
    return margin;
  };
}
