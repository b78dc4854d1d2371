import type { PathPattern } from '../../backup/browse/path-patterns.js';
import type { Top, TopFinder } from '../../backup/browse/tops.js';
import { unlessLost } from '../../backup/format/content.js';
import type { Snapshot } from '../../backup/format/snapshot.js';
import { withFittingNames } from '../../backup/restore/fitting-names.js';
import type { InPlace } from '../../backup/restore/in-place.js';
import { type Layout, layoutBelow } from '../../backup/restore/layout.js';
import type { RunOptions } from '../../backup/restore/plan-runner.js';
import type { Relocation } from '../../backup/restore/relocate.js';
import { isUnchangedSince } from '../../backup/restore/restore-plan.js';
import { RestoreReport } from '../../backup/restore/restore-report.js';
import { lookForExtraFiles, restore, type TidyOptions } from '../../backup/restore/restore.js';
import type { RawPath } from '../../base/raw-path.js';
import type { NodeWith } from '../../node/parts.js';
import { filesOf } from '../../platform/file-calls.js';
import { ownFoldersOf } from './own-folders.js';

/** What is chosen of one snapshot. With no patterns, all of it. */
export interface Choice {
  snapshot: Snapshot;
  patterns: PathPattern[];
}

type Part = Choice & { layout: Layout; tops: Top[] };

export interface RestoringOptions extends RunOptions {
  where: InPlace | (Relocation & { to: string });
  /** What to do about files that lie in the restored folders, and that the snapshot lacks. */
  extraFiles: 'ignore' | 'list' | 'delete';
  finder: TopFinder;
}

/** Whether every file is, or in a dry run would be, as the snapshot has it. Otherwise an extra file may be the only good copy. */
export const allCameBack = ({ failedCount, keptCount }: Pick<RestoreReport, 'failedCount' | 'keptCount'>): boolean =>
  failedCount + keptCount === 0;

/** Restores each choice in turn, and then deals with the extra files. */
export async function restoreSnapshots(
  node: NodeWith<'env' | 'identity' | 'paths' | 'repository'>,
  choices: Choice[],
  { where, extraFiles, finder, ...options }: RestoringOptions,
  report: RestoreReport,
): Promise<void> {
  const { repository, env } = node;
  const read = repository.listingReader(options.signal);
  const parts: Part[] = [];
  for (const { snapshot, patterns } of choices) {
    const tops = (await finder.topsOf(snapshot).catch(unlessLost)) ?? [];
    const below = { dryRun: options.dryRun, tops, watchedFolder: finder.machine.watchedFolder };
    const layout =
      'to' in where
        ? await layoutBelow(snapshot, { ...where, ...below }, filesOf(env.workers), read)
        : where.layoutOf(snapshot);
    parts.push({
      snapshot,
      patterns,
      tops,
      layout: withFittingNames(layout, filesOf(env.workers), (...paths) => report.rename(...paths)),
    });
  }
  const look = async ({ snapshot, ...part }: Part, how: Partial<TidyOptions>, into: RestoreReport): Promise<void> =>
    lookForExtraFiles(
      repository,
      snapshot,
      { ...options, ...part, ...how, ownFolders: await ownFoldersOf(node) },
      into,
    );

  // What may go is settled before anything is written, since the restore may overwrite a `.dibsignore` that spares a file.
  const doomed = new Set<RawPath>();
  const noteDoomed: TidyOptions['mayDelete'] = (path, entry) =>
    isUnchangedSince(entry, options.unchangedSince) && !!doomed.add(path);
  for (const part of extraFiles === 'delete' ? parts : [])
    await look(part, { dryRun: true, mayDelete: noteDoomed }, new RestoreReport()).catch(unlessLost);

  const toTidy: Part[] = [];
  for (const part of parts)
    if (await restore(repository, part.snapshot, { ...options, ...part }, report)) toTidy.push(part);
  const mayDelete = doomed.size > 0 && allCameBack(report) ? (path: RawPath) => doomed.has(path) : undefined;
  for (const part of extraFiles === 'ignore' ? [] : toTidy) await look(part, { mayDelete }, report);
}
