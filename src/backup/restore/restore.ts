import { LevelFull } from '../../base/database.js';
import { codeOf, DibsError, isDiskFull, reasonOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { NO_ANSWER } from '../../base/pulse.js';
import { joinRaw, type RawPath, textOf } from '../../base/raw-path.js';
import { filesOf } from '../../platform/file-calls.js';
import { visitChosen } from '../browse/choose-entries.js';
import { ContentStream } from '../browse/content-stream.js';
import type { PathPattern } from '../browse/path-patterns.js';
import type { Top } from '../browse/tops.js';
import { decodeRefs, unlessLost } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import type { Snapshot } from '../format/snapshot.js';
import { holdersNeeded } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import type { OwnFolders } from '../scan/entry-on-disk.js';
import { loadTasks } from '../scan/warm-up.js';
import { type Deletion, findExtraFiles } from './extra-files.js';
import { Flusher } from './flusher.js';
import { HeadStart } from './head-start.js';
import type { Layout } from './layout.js';
import { PlanRunner, type RunOptions } from './plan-runner.js';
import { isUnchangedSince, RestorePlan } from './restore-plan.js';
import type { RestoreReport } from './restore-report.js';
import { Target } from './restore-target.js';
import { compareFile } from './restore-tasks.js';

export interface RestoreOptions extends RunOptions {
  layout: Layout;
  patterns: PathPattern[];
}

/**
 * Writes a snapshot, or the chosen part of it, where the layout says. Run again, it finishes what is left.
 * @returns Whether some folder that is restored whole was there before.
 */
export function restore(
  repository: Repository,
  snapshot: Snapshot,
  options: RestoreOptions,
  report: RestoreReport,
): Promise<boolean> {
  return repository.keepingPacks(async () => {
    const { layout, dryRun } = options;
    const { top, isNew, isPlainParent, keepsLinksOnTheWay } = layout;
    const { workers } = repository.env;
    if (!dryRun) repository.warmUp(loadTasks);
    const read = repository.listingReader(options.signal);
    const onFailure = report.fail.bind(report);
    const target = new Target(top, workers, {
      replaceLinks: options.replace === 'always',
      dryRun,
      isNew,
      isPlainParent,
      keepsLinksOnTheWay,
      onFailure,
      mayReplace: (there) => isUnchangedSince(there, options.unchangedSince),
      onReplaced: (path) => report.displace(path),
    });
    const plan = new RestorePlan(repository, read, target, report, options);
    const runner = new PlanRunner(repository, plan, report, target, new Flusher(layout.disks, workers), options);
    const headStart = new HeadStart(runner, plan, async (pack, plain) => {
      await target.settle();
      await runner.runStage(pack, plain);
      report.packs++;
    });
    // What is to be replaced is decided before anything has changed.
    const mayStartEarly = !dryRun && options.replace === 'never';
    const lost: DibsError[] = [];
    const makePlan = async (): Promise<void> => {
      await visitChosen(snapshot, options.patterns, read, {
        async visit(path, entry, isOnlyParent = false) {
          if (mayStartEarly) await headStart.step();
          const placing = await layout.place(path, entry, isOnlyParent);
          if ('to' in placing) return plan.add(placing.to, entry, placing.isOnlyParent ?? false);
          if ('skip' in placing) return placing.enter ?? false;
          report.fail(joinRaw(top, placing.at), placing.failure);
          return false;
        },
        onLost(path, error) {
          lost.push(error);
          const folder = layout.mirrorOf(path) ?? joinRaw(top, path);
          report.fail(folder, `the list of what was in this folder cannot be read: ${error.message}`);
        },
      });
      await target.settle();
    };
    try {
      await repository.catalog.withoutReopening(makePlan).finally(() => headStart.stop());
      report.packs += plan.packs.length;
      const needs = report.needs;
      if (!dryRun) await runner.run();
      report.needs = [...new Set([...needs, ...report.needs, ...holdersNeeded(lost)])];
      return plan.hasMetExistingFolder;
    } catch (cause) {
      const isFull = isDiskFull(cause) && !(cause instanceof LevelFull);
      if (!isFull && codeOf(cause) !== NO_ANSWER) throw cause;
      if (isFull) await runner.dropParts();
      throw new DibsError(
        `Cannot restore into ${layout.disks().map(textOf).join(', ')}: ${reasonOf(cause)}.\n` +
          `The files restored so far are whole, and no other was touched. ${isFull ? 'Free some space' : 'Bring the disk back'} and run the same command again.`,
        { cause },
      );
    } finally {
      await plan.close();
    }
  });
}

/** A small file of the snapshot, or undefined if the one on disk is the same. */
async function readUnlessSame(
  repository: Repository,
  entry: Entry,
  path: RawPath,
  options: RunOptions,
): Promise<Uint8Array | undefined> {
  const { env, keys } = repository;
  if (entry.size > LIMITS.patternFileBytes) return undefined;
  const refs = entry.content.depth === 0 ? decodeRefs(entry.content.refs) : [];
  const hasSameSize =
    Number(
      (
        await filesOf(env.workers)
          .stat(path)
          .catch(() => undefined)
      )?.size,
    ) === entry.size;
  if (
    hasSameSize &&
    refs.length > 0 &&
    !(await env.workers.run(compareFile, { path, offset: 0, refs, keys })).includes(false)
  )
    return undefined;
  const parts: Uint8Array[] = [];
  await ContentStream.use(repository, options, async (stream) => {
    await stream.planRead(entry.content);
    await stream.copy(entry.content, (bytes) => Promise.resolve(void parts.push(Buffer.from(bytes))));
  });
  return Buffer.concat(parts);
}

export interface TidyOptions extends RestoreOptions {
  tops: Top[];
  ownFolders: OwnFolders;
  /** Present if extra files are to go. */
  mayDelete?: Deletion['allows'];
}

/** After `restore`: lists what the restored folders hold that the snapshot lacks, or deletes it. */
export async function lookForExtraFiles(
  repository: Repository,
  snapshot: Snapshot,
  options: TidyOptions,
  report: RestoreReport,
): Promise<void> {
  const readStored = (entry: Entry, path: RawPath): Promise<Uint8Array | undefined> =>
    readUnlessSame(repository, entry, path, options);
  const finding = findExtraFiles(snapshot, options.layout, report, {
    ...options,
    workers: repository.env.workers,
    read: repository.listingReader(options.signal),
    deletion: options.mayDelete && { dryRun: options.dryRun, allows: options.mayDelete, readStored },
  });
  // The restore has reported a listing that is lost.
  await (options.mayDelete ? finding : finding.catch(unlessLost));
}
