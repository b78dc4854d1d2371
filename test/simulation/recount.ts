import { isDeepStrictEqual } from 'node:util';
import { ensure } from '../../src/base/collections.js';
import { replacementRoom } from '../../src/grid/capacity.js';
import { deletionsAt, undeletionsAt } from '../../src/grid/deletion.js';
import { prefixOf, RunningDigest } from '../../src/peer/store/shard-digest.js';
import { LIMITS } from '../../src/base/limits.js';
import { patch } from './steady-process.js';
import { Violation } from './violation.js';

// The owner keeps counts up as things change, so that no question has to go through every pack. Here each is made anew.

function requireSame(what, kept, recounted) {
  if (isDeepStrictEqual(kept, recounted)) return;
  throw new Violation(
    'recount',
    `${what}: the owner has ${JSON.stringify(kept)}, and a recount ${JSON.stringify(recounted)}`,
  );
}

/** The digests that agree with the owner's map. Undefined while the owner is off. */
export function digestsExpectedBy(node, holder) {
  if (!node) return undefined;
  const digests = new Map();
  for (const { id, copies } of node.grid.inventory.map.all())
    for (const copy of copies.filter((each) => each.holder === holder && each.state !== 'deleted'))
      ensure(digests, prefixOf(id), () => new RunningDigest()).note(id, copy.index, 1);
  return Object.fromEntries([...digests].map(([prefix, { text }]) => [prefix, text]));
}

function recountDigests(node) {
  const { map, roster } = node.grid.inventory;
  const layouts = [...map.all()];
  for (const { id, name } of roster.members) {
    const hasDeleted = ({ copies }) => copies.some(({ holder, state }) => holder === id && state === 'deleted');
    const withDeleted = new Set(layouts.filter(hasDeleted).map((layout) => prefixOf(layout.id)));
    requireSame(
      `the digests of ${name}`,
      map.expected.prefixesToList(id, digestsExpectedBy(node, id)),
      [...withDeleted].sort(),
    );
  }
}

function recountNeeds({ grid, repository: { catalog } }) {
  if (catalog.generation !== grid.head.generation || !catalog.isWhole) return;
  const named = grid.head.catalog.flatMap((id) => [id, ...(catalog.segments.get(id)?.packs ?? [])]);
  requireSame('the needed packs', [...catalog.needed()].sort(), [...new Set(named)].sort());
}

/** A group for each pack, from the layouts and the catalog as they are now. */
function groupsOfOne({ map, needs }) {
  const packs = new Set([...needs.needed(), ...[...map.all()].map(({ pack }) => pack)]);
  return [...packs].map((pack) => {
    const layouts = map.everyLayoutOf(pack);
    const needsCleanUp = layouts.some(
      ({ doomedAt, copies }) => doomedAt !== undefined || copies.some(({ state }) => state !== 'live'),
    );
    const bytes = layouts[0]?.packBytes ?? 0;
    return { kind: needs.kindOf(pack), needsCleanUp, size: 1, bytes, sample: pack, packs: () => [pack] };
  });
}

/** Every answer that rests on groups. Those about some of the holders are asked of `some`. */
function answersOf({ grid }, some) {
  const { view, inventory, publisher } = grid;
  const health = view.health();
  const namesOf = (copies) => copies.map(({ placement, copy }) => `${placement.id}.${copy.index}`).sort();
  const [first] = some;
  return {
    packs: inventory.map
      .groups()
      .flatMap(({ kind, needsCleanUp, packs }) => [...packs()].map((pack) => `${pack} ${kind} ${needsCleanUp}`))
      .sort(),
    bytes: view.neededGroups().reduce((total, { bytes }) => total + bytes, 0),
    health: { ...health, lost: health.lost.toSorted() },
    hasLostPacks: grid.hasLostPacks,
    canRebuild: view.canRebuildFrom(some),
    recoveryMargin: view.recoveryMargin(some),
    replacementRoom: replacementRoom(inventory, Infinity),
    retired: view.retiredHolders(),
    ...(first && {
      lostWithout: view.packsLostWithout(first),
      deletions: namesOf(deletionsAt(inventory, publisher, first)),
      undeletions: namesOf(undeletionsAt(inventory, first)),
    }),
  };
}

/** @param turn Chooses the holders that the questions are about. */
export function checkRunningCounts(node, turn) {
  recountDigests(node);
  recountNeeds(node);
  const { inventory } = node.grid;
  const some = inventory.roster.members.filter((_, at) => (turn >> (at % 8)) & 1).map(({ id }) => id);
  const liftLimit = patch(LIMITS, { namesInRequest: Infinity });
  try {
    const kept = answersOf(node, some);
    const groups = groupsOfOne(inventory);
    inventory.map.groups = () => groups;
    requireSame('the answers by groups', kept, answersOf(node, some));
  } finally {
    delete inventory.map.groups;
    liftLimit();
  }
}
