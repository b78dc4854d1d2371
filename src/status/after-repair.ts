import { isNamedJob, newestOfEachSet, type Snapshot, STDIN_JOB } from '../backup/format/snapshot.js';
import { isoDate } from '../base/dates.js';
import { listed, shellWord } from '../base/text.js';
import type { NodeWith } from '../node/parts.js';
import type { Assessment } from './protection.js';
import { awaitedHolders } from './summary.js';

const IDS_IN_COMMAND = 20;

type RepairedNode = NodeWith<'config' | 'grid' | 'repository' | 'state'>;

/** What a repair has left undone. */
export interface AfterRepair {
  /** The snapshots that the holders cannot bring back whole, newest first. `isNewest` is within its source set. */
  stillDamaged: { id: string; time: string; job: string; isNewest: boolean }[];
  /** Whether the holders have all of the newest snapshot of every source set. Null if none, or if it is not known yet. */
  newestIsWhole: boolean | null;
  /** What the user can do about the rest, in the order in which to try it. */
  nextSteps: string[];
}

const short = ({ id }: Snapshot): string => id.slice(0, 8);

/** How to get a whole snapshot in place of one that repair could not make whole from the disk. */
function wayToReplace({ config, state }: RepairedNode, snapshot: Snapshot): string {
  const replace = `To replace snapshot ${short(snapshot)}`;
  if (snapshot.job === STDIN_JOB) return `${replace}, back up its stream again.`;
  if (state.value.paused) return `${replace}, put your files in place, then: dibs resume; dibs repair`;
  if (isNamedJob(snapshot.job) && config.jobs.some(({ name }) => name === snapshot.job))
    return `${replace}: dibs job run ${shellWord(snapshot.job)}`;
  return `${replace}, see that its files are in place and can be read, and back them up again.`;
}

function* stepsAfterLoss(
  node: RepairedNode,
  { health, catalogLost }: Assessment,
  damaged: Snapshot[],
  newest: Snapshot[],
): Generator<string> {
  const absent = [...new Set(health.lost.flatMap((pack) => node.grid.view.absentHoldersOf(pack)))];
  if (absent.length > 0) yield `${listed(absent)} may have what is missing. Once that is online: dibs repair`;
  for (const snapshot of damaged.filter((each) => newest.includes(each))) yield wayToReplace(node, snapshot);
  // Nothing is given up while a holder may yet bring it back.
  if (absent.length > 0) return;
  if (catalogLost) yield 'To go on without the lost part of the catalog: dibs repair --accept-loss';
  // The newest of a source set may have the only copy of its other files, so it is replaced first.
  const ids = damaged.filter((each) => !newest.includes(each)).map(short);
  if (ids.length === 0) return;
  const some = ids.length > IDS_IN_COMMAND ? `the first ${IDS_IN_COMMAND} of them` : 'them';
  yield `Restore what you still need from the older damaged snapshots, then drop ${some}: dibs snapshot remove ${ids.slice(0, IDS_IN_COMMAND).join(' ')}`;
}

function* nextSteps(
  node: RepairedNode,
  assessment: Assessment,
  damaged: Snapshot[],
  newest: Snapshot[],
): Generator<string> {
  const { protection, health } = assessment;
  if (protection === 'protected') return;
  if (!node.grid.view.hasStayingHolder)
    yield 'No holder takes shards. Add one with "dibs invite", "dibs join" or "dibs peer add --folder".';
  if (protection === 'none') {
    yield 'Make a snapshot: dibs backup';
    return;
  }
  if (protection === 'lost') yield* stepsAfterLoss(node, assessment, damaged, newest);
  if (protection === 'lost' && health.waiting + health.incomplete === 0) return;
  const awaited = awaitedHolders(node);
  yield awaited.length > 0
    ? `Shards wait for ${listed(awaited)}. To see why: dibs status`
    : 'Every holder answers, but shards are still missing. To see whether one is full: dibs status';
}

export function afterRepair(node: RepairedNode, assessment: Assessment): AfterRepair {
  const { protection, health, damage, catalogLost } = assessment;
  const { snapshots } = node.repository.catalog;
  const newest = newestOfEachSet(snapshots);
  const ids = new Set(damage.snapshots);
  const damaged = snapshots.filter(({ id }) => ids.has(id)).reverse();
  const isBroken = catalogLost || newest.some(({ id }) => ids.has(id));
  // `lost` hides `pending`: beside an older snapshot that is damaged, the newest may be in the outbox only.
  const isUnderWay = protection === 'pending' || health.waiting > 0 || health.rootCopies === 0;
  const isUnknown = protection === 'none' || isUnderWay || node.grid.view.isCutOff || !!node.grid.conflict;
  return {
    stillDamaged: damaged.map((each) => ({
      id: each.id,
      time: isoDate(each.time),
      job: each.job,
      isNewest: newest.includes(each),
    })),
    newestIsWhole: isBroken ? false : isUnknown ? null : true,
    nextSteps: [...nextSteps(node, assessment, damaged, newest)],
  };
}
