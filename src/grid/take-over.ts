import { formatDate } from '../base/dates.js';
import { inSlices } from '../base/concurrency.js';
import { DibsError } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import type { Head } from '../base/pack-store.js';
import { NewerFormat } from '../base/records.js';
import { listed } from '../base/text.js';
import type { Identity } from '../crypto/identity.js';
import type { Peer } from '../peer/contracts/contracts.js';
import type { Courier } from './courier.js';
import type { Inventory } from './inventory.js';
import { isOwnRoot, mayBeLeftBehind } from './own-roots.js';
import type { Publisher } from './publisher.js';
import { compareRoots, type Root } from './root.js';
import type { Placement } from './placement.js';
import { surveyRoots } from './survey-roots.js';
import { lastSeqOf, type Writer } from './writer-file.js';

/** What a take-over needs from the rest of the node, which the grid does not know. */
export interface TakeOverHooks {
  /** This node's secret. A root with another one belongs to another backup under the same key. */
  secret: Uint8Array;
  /** Makes contracts with those of the other copy's peers that this one does not know. */
  addPeers(peers: readonly Peer[]): Promise<void>;
  /** Runs `work` while nothing else changes the head. */
  withHeadLocked(work: () => Promise<void>): Promise<void>;
  /** Makes the catalog that of `head`. */
  followHead(head: Head): Promise<void>;
}

/** Whose snapshots go on after a take-over: those of this copy, or of the other. */
export type KeptHistory = 'this' | 'other';

export interface TakeOverResult {
  kept: KeptHistory;
  /** When the other copy last wrote, by its own clock. */
  otherTime: number;
}

interface TakeOverParts {
  inventory: Inventory;
  publisher: Publisher;
  couriers: readonly Courier[];
  identity: Identity;
}

/**
 * The newest root of each holder that answers, and those of them that another copy wrote, both oldest first. `silent`
 * are the holders under contract that do not answer.
 */
async function surveyHolders(
  { inventory, publisher, couriers, identity }: TakeOverParts,
  signal: AbortSignal,
): Promise<{ roots: Root[]; foreign: Root[]; damagedSeqs: number[]; silent: string[] }> {
  const surveys = await Promise.allSettled(
    couriers.map(({ holder }) => surveyRoots(holder, identity, undefined, signal)),
  );
  const roots: Root[] = [];
  const foreign: Root[] = [];
  const answered = new Set<HolderId>();
  for (const [at, survey] of surveys.entries()) {
    if (survey.status === 'fulfilled') {
      const { id } = couriers[at]!;
      const { newest } = survey.value;
      answered.add(id);
      if (!newest) continue;
      roots.push(newest);
      const cachedSeq = inventory.roster.get(id)?.record.rootSeq ?? -1;
      if (!isOwnRoot(publisher.state.value, newest, { id, cachedSeq })) foreign.push(newest);
    } else if (survey.reason instanceof NewerFormat) {
      // Going on without that root would bury whatever a newer dibs has backed up.
      throw survey.reason;
    }
  }
  const silent = inventory.roster.members.filter(({ id, record }) => !record.dismissed && !answered.has(id));
  return {
    roots: roots.sort(compareRoots),
    foreign: foreign.sort(compareRoots),
    damagedSeqs: surveys.flatMap((survey) => (survey.status === 'fulfilled' ? (survey.value.damagedSeq ?? []) : [])),
    silent: silent.map(({ name }) => name),
  };
}

/**
 * The other copy may need what this one meant to delete, and may have deleted what this one counts on. So every intent
 * to delete is dropped, and every holder's list is compared anew.
 */
async function forgetOwnPlans({ map, roster }: Inventory): Promise<void> {
  const marked = map.groupsToCleanUp().flatMap((group) => [...group.packs()]);
  for await (const packs of inSlices(marked))
    for (const placement of packs.flatMap((pack) => map.everyLayoutOf(pack)))
      map.change(placement, { doomedAt: undefined });
  for (const { record } of roster.members) Object.assign(record, { reconciled: false, rootSeq: -1 });
  await roster.save();
  await map.save(true);
}

/**
 * Keeping this copy's history puts its head above the other copy's. That must not bury a whole backup under one that
 * the other copy has pruned away, nor leave a higher root at a silent holder for a recovery to prefer.
 */
function checkOwnHistoryCanGoOn({ inventory, couriers }: TakeOverParts, silent: string[]): void {
  const unchecked = couriers.filter(({ checked, isChecking }) => !checked || isChecking);
  const unheard = [...new Set([...silent, ...unchecked.map(({ member }) => member.name)])];
  if (unheard.length > 0) {
    throw new DibsError(
      `This copy's snapshots can be kept only when every holder has answered. Try again with ${listed(unheard)} online, ` +
        'or drop those that are gone for good with: dibs peer remove NAME',
    );
  }
  const { map, outbox, needs, roster } = inventory;
  // A shard that the other copy has deleted comes back, as long as its holder still lists it.
  const canBeRebuilt = ({ id, k, copies }: Placement): boolean => {
    const readable = copies.filter(({ holder, state }) => state !== 'bad' && roster.counts(holder));
    return new Set([...readable.map(({ index }) => index), ...outbox.indexesOf(id)]).size >= k;
  };
  if (needs.isWhole && inventory.samplesOfNeeded().every((pack) => map.everyLayoutOf(pack).some(canBeRebuilt))) return;
  throw new DibsError(
    "The holders no longer have all of this copy's snapshots, so keeping them would leave a damaged backup. Nothing was changed.\n" +
      'Go on with those of the other copy, and then back up again: dibs resume --take-over --keep other',
  );
}

/**
 * A recovery takes the root with the highest headSeq. If this copy has published a later head, at any holder, the
 * adopted head is numbered above it. Otherwise a recovery would bring back the history that is being given up.
 */
function outranking(adopted: Root, roots: readonly Root[], writer: Writer): Pick<Root, 'head' | 'headSeq'> {
  if (adopted === roots.at(-1) && (writer.headSeq ?? lastSeqOf(writer)) < adopted.headSeq) return adopted;
  return { head: adopted.head, headSeq: Math.max(lastSeqOf(writer), ...roots.map(({ seq }) => seq)) + 1 };
}

/**
 * Makes this copy of the node the writer again. Histories are not merged. By default it carries on from the other
 * copy's newest root, so that nothing is lost that the other copy reported as safe.
 * @returns Undefined if no holder has a root of the other copy any more, so that there was nothing to choose.
 */
export async function takeOver(
  parts: TakeOverParts,
  keep: KeptHistory | undefined,
  hooks: TakeOverHooks,
  signal: AbortSignal,
): Promise<TakeOverResult | undefined> {
  const { inventory, publisher } = parts;
  const { roots, foreign, damagedSeqs, silent } = await surveyHolders(parts, signal);
  const found = { seen: foreign, damagedSeqs };
  const newest = foreign.at(-1);
  if (!newest && silent.length > 0) {
    throw new DibsError(
      `No holder with the other copy's root answers. Try again with ${listed(silent)} online, ` +
        'or drop those that are gone for good with: dibs peer remove NAME',
    );
  }
  if (!newest) {
    // A damaged root may be the other copy's. Only a new writer may write over that.
    if (damagedSeqs.length === 0) await publisher.clearConflict();
    else await hooks.withHeadLocked(() => publisher.takeOver(undefined, found, () => forgetOwnPlans(inventory)));
    return undefined;
  }
  if (!newest.node.secret.equals(hooks.secret)) {
    throw new DibsError(
      'The holders have another backup under this key, and taking over would bury it.\nGet it with "dibs recover" in a new DIBS_DIR, or make this node with a new key.',
    );
  }
  // Taking such a root without being asked could give up years of snapshots.
  if (keep === undefined && foreign.some((root) => mayBeLeftBehind(publisher.state.value, root))) {
    throw new DibsError(
      `The other copy last wrote at ${formatDate(newest.time)}, and may be an earlier machine whose place this one took. Only one of the two histories can go on.\n` +
        'Choose with "dibs resume --take-over --keep this", or with "--keep other".',
    );
  }
  if (keep === 'this') {
    checkOwnHistoryCanGoOn(parts, silent);
    await hooks.withHeadLocked(() => publisher.takeOver(undefined, found, () => forgetOwnPlans(inventory)));
    return { kept: 'this', otherTime: newest.time };
  }

  await hooks.addPeers(newest.node.peers);
  await hooks.withHeadLocked(() =>
    publisher.takeOver(outranking(newest, roots, publisher.state.value), found, async () => {
      await forgetOwnPlans(inventory);
      await hooks.followHead(newest.head);
    }),
  );
  return { kept: 'other', otherTime: newest.time };
}
