import { formatDate } from '../base/dates.js';
import { listed, plural, shellWord } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { Attention } from './daemon-facts.js';
import type { WeakKit } from './kit-ways.js';
import type { Protection } from './protection.js';
import { mendOfFormerSource } from './source-attention.js';

// The verdict answers one question: if this machine, or its whole building, were gone now, would the kit bring back
// what the user chose? Nothing here reads the node. `verdict-facts.ts` does, and every front only shows the result.

export type Level = 'safe' | 'at-risk' | 'unsafe';

export interface Reason {
  code: string;
  message: string;
  /** What mends it: a command where one does, and else a sentence. */
  mend: string;
}

export interface Verdict {
  level: Level;
  /** The worst true thing, in words that need no manual. */
  headline: string;
  /** The worst first. Empty if it is `safe`. */
  reasons: Reason[];
}

/** Whether a recovery would work after some loss: with the kit that was last saved, and with one saved now. */
export interface Outlook {
  withKit: boolean;
  withNewKit: boolean;
}

export interface VerdictFacts {
  protection: Protection;
  /** When the snapshots that a recovery would restore were made, oldest first. Empty unless some snapshot has a file. */
  snapshotTimes: number[];
  /** There are snapshots, but their list has not come from the holders yet. */
  isListMissing: boolean;
  /** The ids of the damaged snapshots, if the newest one of each source is whole. */
  onlyOlderLost: string[];
  hasHolders: boolean;
  /** Some snapshot has reached the holders, and no pack is missing. It need not be the newest. */
  isStored: boolean;
  isKitSaved: boolean;
  weakKit: WeakKit | undefined;
  afterMachine: Outlook;
  afterFire: Outlook;
  /** The holders that outlast this machine would be enough, but these peers cannot be dialled, and are not waited for. */
  undialled: string[];
  /** The holders in whose place an erased disk, or another key, has been found. */
  displaced: string[];
  /** The holders at other sites would be enough, but a recovery could not reach these. */
  outOfReach: string[];
  /** The holders at other sites that take shards, and about how much more room they need to have enough. */
  elsewhere: { names: string[]; lackingBytes: number };
  /** The peers that seem to be on this network and have no site, if surviving a fire depends on them. */
  unplaced: string[];
  /** The holders that have not answered lately, if the others could not bring the backup back by themselves. */
  missed: string[];
  /** The backups that have stalled, or are not finished. */
  unfinished: Reason[];
  attention: Attention[];
}

const IDS_IN_COMMAND = 8;
const NEW_KIT = 'dibs kit --out FILE';
const USE_FINDER = `Register at a finder elsewhere with "dibs finder register URL", have those peers do the same, and run: ${NEW_KIT}`;
const ADD_HOLDER = 'Add a holder: a friend with "dibs invite", or a disk with "dibs peer add --folder DIR".';

/** The attention codes that mean that new changes may not be getting backed up, each with its mend. */
const BEHIND: Record<string, (about: string | undefined) => string> = {
  'mass-change': () => 'Look at what changed, and then unpin that snapshot.',
  daemon: () => 'dibs start',
  paused: () => 'dibs resume',
  source: mendOfFormerSource,
  'disk-full': () => 'Free some space on the disk.',
  backup: () => 'Put that right, and run: dibs backup',
  'job-failed': runJob,
  'job-partial': runJob,
  'job-interrupted': runJob,
  'job-overdue': runJob,
  stale: runJob,
};

function runJob(name: string | undefined): string {
  return name === undefined ? 'dibs backup' : `dibs job run ${shellWord(name)}`;
}

const reason = (code: string, message: string, mend: string): Reason => ({ code, message, mend });

function tooFewInReach({ undialled, displaced }: VerdictFacts): Reason {
  if (!undialled[0] && displaced[0])
    return reason(
      'no-holder',
      `Too few holders have the backup: ${listed(displaced)} ${displaced.length === 1 ? 'has' : 'have'} been erased or replaced.`,
      `If that is for good, run "dibs peer remove ${shellWord(displaced[0])}". With a holder in its place, "dibs repair" then sends your files again.`,
    );
  if (!undialled[0])
    return reason('no-holder', 'Without this machine, too few holders are left that a recovery can reach.', ADD_HOLDER);
  const edit = `dibs peer edit ${shellWord(undialled[0])}`;
  return reason(
    'no-holder',
    `A recovery could not reach ${listed(undialled)}: no address that is known for ${undialled.length === 1 ? 'it' : 'them'} answers.`,
    `Give one that does with "${edit} --address HOST:PORT", or have a recovery wait for its call with "${edit} --passive". Then run: ${NEW_KIT}`,
  );
}

function olderLost(ids: string[]): Reason {
  const words =
    ids.length > IDS_IN_COMMAND ? 'IDS (dibs verify lists them)' : ids.map((id) => id.slice(0, 8)).join(' ');
  return reason(
    'lost',
    `The holders have lost part of ${plural(ids.length, 'older snapshot')}. The newest of each source is whole.`,
    `If "dibs repair" cannot mend it, restore what you still want of ${ids.length === 1 ? 'it' : 'them'}, and run: dibs snapshot remove ${words}`,
  );
}

/** Why the files would not come back even after the loss of this machine alone. */
function* unsafeReasons(facts: VerdictFacts): Generator<Reason> {
  const { protection, afterMachine } = facts;
  const hasFiles = facts.snapshotTimes.length > 0;
  if (facts.attention.some(({ code }) => code === 'conflict'))
    yield reason(
      'conflict',
      'Another copy of this node is in charge of the backup.',
      'If that is the copy in use, run "dibs stop" here. To put this one in charge: dibs resume --take-over',
    );

  if (protection === 'lost' && facts.onlyOlderLost.length > 0) yield olderLost(facts.onlyOlderLost);
  else if (protection === 'lost')
    yield reason(
      'lost',
      'The holders have lost some or all of the backup.',
      facts.hasHolders ? 'dibs repair' : ADD_HOLDER,
    );
  else if (facts.isListMissing)
    yield reason(
      'no-snapshot',
      'The list of snapshots has not come from the holders yet.',
      'Bring them online, and run: dibs audit',
    );
  else if (!hasFiles && facts.unfinished[0]) {
    const { message, mend } = facts.unfinished[0];
    yield reason('no-snapshot', `There is no whole snapshot yet. ${message}`, mend);
  } else if (!hasFiles)
    yield reason(
      'no-snapshot',
      'No file has been backed up yet.',
      'Choose what to keep with "dibs add FOLDER", and run: dibs backup',
    );

  if (!facts.hasHolders) yield reason('no-holder', 'There is no holder to keep the backup.', ADD_HOLDER);
  else if (protection !== 'lost' && hasFiles) {
    if (!facts.isStored)
      yield reason('not-stored', 'The backup has not reached its holders.', 'Bring them online, and run: dibs repair');
    else if (!afterMachine.withNewKit && !afterMachine.withKit) yield tooFewInReach(facts);
    else if (facts.isKitSaved && !afterMachine.withKit)
      yield reason('kit', 'The saved recovery kit no longer leads to the backup.', NEW_KIT);
  }
  if (!facts.isKitSaved)
    yield reason(
      'kit',
      'No usable recovery kit is saved: a recovery needs one that leads to a present holder.',
      NEW_KIT,
    );
}

/** Why the holders at other sites have too little of the backup, and what to add. */
function tooLittleElsewhere({ names, lackingBytes }: VerdictFacts['elsewhere']): Reason {
  if (names.length === 0)
    return reason(
      'fire',
      'The backup would not survive a fire: too little of it is known to be outside this building.',
      'Add one holder in another building, such as a friend with "dibs invite". If one is elsewhere already: dibs peer edit NAME --site NAME',
    );
  if (lackingBytes > 0)
    return reason(
      'fire',
      'The backup would not survive a fire: the holders outside this building have no room for enough of it.',
      `Get about ${formatSize(lackingBytes)} more from ${listed(names)}, or add a holder in another building.`,
    );
  return reason(
    'fire',
    'The backup would not survive a fire yet: too little of it has reached the holders outside this building.',
    `With ${listed(names)} online, the daemon sends it. To do so now: dibs repair`,
  );
}

function* fireReasons({ afterFire, outOfReach, elsewhere, unplaced }: VerdictFacts): Generator<Reason> {
  if (afterFire.withKit) {
    if (unplaced.length === 0) return;
    yield reason(
      'site',
      `The backup would not survive a fire if ${listed(unplaced)} ${unplaced.length === 1 ? 'is' : 'are'} in this building too.`,
      `Say where: dibs peer edit ${shellWord(unplaced[0]!)} --site NAME (this building is "here")`,
    );
  } else if (afterFire.withNewKit) {
    yield reason('kit', 'After a fire here, the saved recovery kit would lead to no holder.', NEW_KIT);
  } else if (outOfReach.length > 0) {
    yield reason(
      'fire',
      `After a fire here, a recovery could not reach ${listed(outOfReach)}: the only way is a call to this building, or a relay that is in it or is down.`,
      USE_FINDER,
    );
  } else {
    yield tooLittleElsewhere(elsewhere);
  }
}

function weakKitReason({ canLose, isStale }: WeakKit): Reason {
  const outcome =
    canLose < 0
      ? 'needs holders that have long been silent'
      : `fails after the loss of ${plural(canLose + 1, 'holder')}`;
  return isStale
    ? reason('kit', `The saved recovery kit is out of date: a recovery with it ${outcome}.`, NEW_KIT)
    : reason('kit', `Some holders can be reached only through this machine, so a recovery ${outcome}.`, USE_FINDER);
}

/** Why the stored backup has less margin than it should, though it would survive the loss of this machine. */
function* marginReasons(facts: VerdictFacts): Generator<Reason> {
  const { protection, missed, weakKit } = facts;
  const bringOnline = 'Bring the holders online, and run: dibs repair';
  if (missed.length > 0) {
    const message = `Nothing could be restored now, as too few holders answer. Not heard from: ${listed(missed)}.`;
    yield reason('silent', message, 'Bring them online, and run: dibs audit');
  }
  for (const { message } of facts.attention.filter(({ code }) => code === 'drill'))
    yield reason(
      'drill',
      message,
      `Run "dibs audit --all" and "dibs repair", save a new kit, and try that: dibs drill --kit FILE`,
    );
  if (protection === 'pending') yield reason('pending', 'The newest snapshot is not stored yet.', bringOnline);
  yield* fireReasons(facts);
  if (protection === 'degraded') yield reason('degraded', 'Some shards are missing at the holders.', bringOnline);
  if (weakKit) yield weakKitReason(weakKit);
}

function behindReasons({ attention, unfinished }: VerdictFacts): Reason[] {
  const troubles = Object.entries(BEHIND).flatMap(([code, mendOf]) =>
    attention
      .filter((item) => item.code === code)
      .map(({ message, about }) => reason(code, message.replaceAll('\n', ' '), mendOf(about))),
  );
  return [...troubles, ...unfinished.filter(({ code }) => code === 'stalled')];
}

/** One source may have been backed up today and another a year ago, so the newest date alone would mislead. */
function snapshotsOf(times: number[]): string {
  const [oldest, newest] = [formatDate(times[0]!), formatDate(times.at(-1)!)];
  return oldest === newest
    ? `the snapshot of ${newest}`
    : `the newest snapshot of each source, made from ${oldest} to ${newest}`;
}

export function verdictOf(facts: VerdictFacts): Verdict {
  const unsafe = [...unsafeReasons(facts)];
  const behind = behindReasons(facts);
  const unfinished = facts.unfinished.filter(({ code }) => code !== 'stalled');
  if (unsafe[0])
    return {
      level: 'unsafe',
      headline: `Not safe. ${unsafe[0].message}`,
      reasons: [...unsafe, ...behind, ...unfinished],
    };

  // Signs that a recovery would fail today come first. After that, trouble that grows by the day comes before a thin margin.
  const margin = [...marginReasons(facts)];
  const isUrgent = ({ code }: Reason): boolean => code === 'silent' || code === 'drill';
  const reasons = [...margin.filter(isUrgent), ...behind, ...margin.filter((each) => !isUrgent(each)), ...unfinished];
  if (reasons[0]) return { level: 'at-risk', headline: `At risk. ${reasons[0].message}`, reasons };
  return {
    level: 'safe',
    headline: `Safe. If this machine or its building were gone, the kit would bring back ${snapshotsOf(facts.snapshotTimes)}.`,
    reasons,
  };
}
