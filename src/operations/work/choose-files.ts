import { firstMatches } from '../../backup/browse/choose-entries.js';
import { exactPaths, type PathPattern, patternFor } from '../../backup/browse/path-patterns.js';
import { FIT, type PathFinder, rankOf, shownPath } from '../../backup/browse/typed-path.js';
import { unlessLost } from '../../backup/format/content.js';
import {
  filterSnapshots,
  hasSameSelection,
  isLatest,
  newestOfEachSet,
  selectSnapshot,
  type Snapshot,
} from '../../backup/format/snapshot.js';
import { formatDate } from '../../base/dates.js';
import { UsageError } from '../../base/errors.js';
import { segmentsOf, textOf } from '../../base/raw-path.js';
import type { Where } from '../params.js';
import type { Choice } from './restore-snapshots.js';

export type Wanted = Where & { patterns?: string[] };

/** Each snapshot that the query allows, the newest first, with the patterns as they read there. */
async function candidatesOf(all: Snapshot[], wanted: Wanted, finder: PathFinder): Promise<Choice[]> {
  const selected = selectSnapshot(all, wanted);
  const exactPath = segmentsOf(wanted.exactPath ?? '').join('/');
  const choices: Choice[] = [];
  for (const snapshot of isLatest(wanted) ? newestOfEachSet(filterSnapshots(all, wanted)).reverse() : [selected]) {
    const patterns = exactPath === '' ? [] : [exactPaths(textOf(exactPath), [exactPath], FIT.pattern)];
    for (const text of wanted.patterns ?? []) patterns.push(await patternFor(text, snapshot, finder));
    choices.push({ snapshot, patterns });
  }
  return choices;
}

/** Of the snapshots in which the pattern with this number matches, those in which it fits best. */
async function bestFor(at: number, candidates: Choice[], { read }: PathFinder): Promise<Choice[]> {
  const matching: Choice[] = [];
  for (const choice of candidates)
    if ((await firstMatches(choice.snapshot, choice.patterns[at]!, read, 1)).length > 0) matching.push(choice);
  const rank = ({ snapshot, patterns }: Choice): number => rankOf(patterns[at]!.fit, snapshot);
  const best = Math.min(...matching.map(rank));
  return matching.filter((choice) => rank(choice) === best);
}

/** With several source sets, `latest` is the newest snapshot of the first of them in which a pattern matches. */
export async function chooseOne(
  all: Snapshot[],
  wanted: Wanted,
  finder: PathFinder,
): Promise<Choice & { hasOthers: boolean }> {
  const candidates = await candidatesOf(all, wanted, finder);
  const [newest] = candidates as [Choice];
  if (candidates.length === 1) return { ...newest, hasOthers: false };
  const matching = new Set<Choice>();
  for (const at of newest.patterns.keys())
    for (const choice of await bestFor(at, candidates, finder)) matching.add(choice);
  return { ...(candidates.find((choice) => matching.has(choice)) ?? newest), hasOthers: true };
}

/** A name alone matches at any depth. To overwrite all of those is seldom what was meant. */
async function checkIsOneFile(at: number, choices: Choice[], { read }: PathFinder): Promise<void> {
  const paths: string[] = [];
  for (const { snapshot, patterns } of choices)
    for (const path of await firstMatches(snapshot, patterns[at]!, read, 3))
      paths.push(textOf(shownPath(path, snapshot.job)));
  if (paths.length < 2) return;
  throw new UsageError(
    `${choices[0]!.patterns[at]!.text} could be ${paths.slice(0, 3).join(' or ')}. Give the whole path.`,
  );
}

/**
 * For a restore in place: the newest snapshot of every source set that has something of what is wanted.
 * @returns Also the patterns that match in none.
 */
export async function chooseAll(
  all: Snapshot[],
  wanted: Wanted,
  finder: PathFinder,
): Promise<{ choices: Choice[]; unmatched: PathPattern[] }> {
  const candidates = await candidatesOf(all, wanted, finder);
  const typed = candidates[0]!.patterns;
  if (typed.length === 0) return { choices: candidates, unmatched: [] };
  const chosen = new Map(candidates.map((choice) => [choice, [] as PathPattern[]]));
  const unmatched: PathPattern[] = [];
  for (const [at, pattern] of typed.entries()) {
    const best = await bestFor(at, candidates, finder);
    if (best.length === 0) unmatched.push(pattern);
    if (best[0]?.patterns[at]!.kind === 'name') await checkIsOneFile(at, best, finder);
    // Of the snapshots that have the very path, only the newest counts, unless they leave out different files. A folder
    // above their sources takes in each of them.
    const isWhole = ({ patterns }: Choice): boolean => patterns[at]!.kind === 'path';
    const isNewestOfItsKind = (choice: Choice): boolean =>
      choice === best.find((each) => isWhole(each) && hasSameSelection(each.snapshot, choice.snapshot));
    for (const choice of best)
      if (!isWhole(choice) || isNewestOfItsKind(choice)) chosen.get(choice)!.push(choice.patterns[at]!);
  }
  const choices = [...chosen].flatMap(([{ snapshot }, patterns]) =>
    patterns.length > 0 ? { snapshot, patterns } : [],
  );
  return { choices, unmatched };
}

const SEARCHED_SNAPSHOTS = 200;

/** A file that was deleted is soon not in the newest snapshot either. This says which one has it. */
export async function whereLastSeen(text: string, all: Snapshot[], finder: PathFinder): Promise<string | undefined> {
  for (const snapshot of all.slice(-SEARCHED_SNAPSHOTS).reverse()) {
    if (!(await finder.find(text, snapshot).catch(unlessLost))?.entry) continue;
    const id = snapshot.id.slice(0, 8);
    return `${text} was last in snapshot ${id}, of ${formatDate(snapshot.time)}. To restore from that one, add its id: dibs restore ${id} ...`;
  }
  return undefined;
}
