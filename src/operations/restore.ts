import { z } from 'zod';
import { unusedPatterns } from '../backup/browse/choose-entries.js';
import type { PathFinder } from '../backup/browse/typed-path.js';
import type { Snapshot } from '../backup/format/snapshot.js';
import { InPlace } from '../backup/restore/in-place.js';
import { REPLACE_MODES } from '../backup/restore/replace-modes.js';
import { RestoreReport } from '../backup/restore/restore-report.js';
import { restoreAsTar } from '../backup/restore/restore-tar.js';
import { DibsError, UsageError } from '../base/errors.js';
import { type JsonPath, jsonPath, textOf } from '../base/raw-path.js';
import { listed } from '../base/text.js';
import { deadFindersFor } from '../finder/client/dead-finders.js';
import type { NodeWith } from '../node/parts.js';
import { filesOf } from '../platform/file-calls.js';
import { type Call, holderWaitOf } from './call.js';
import { worstOf } from './ending.js';
import { type RestoreJson, restoreJson } from './json.js';
import { type Given, operation } from './operation.js';
import { absolutePath, flag, milliseconds, WHERE } from './params.js';
import { chooseAll, chooseOne, type Wanted, whereLastSeen } from './work/choose-files.js';
import { checkpointNotice, pathFinderOf, snapshotsToRead, withCheckpoints } from './work/choose-snapshots.js';
import { endingOfRestore, endingOfWholeRestore } from './work/restore-ending.js';
import { type Choice, restoreSnapshots, type RestoringOptions } from './work/restore-snapshots.js';
import { tellingOfSlowDisks } from './work/slow-disks.js';
import { sparedNotices } from './work/spared-notices.js';

const MAX_LISTED_PATHS = 100_000;

const previewSchema = z.strictObject({ time: z.number(), seq: z.number() });

const RESTORE_PARAMS = {
  ...WHERE,
  patterns: z.array(z.string()).optional(),
  stripPrefix: z.string().optional(),
  addSuffix: z.string().optional(),
  regexWhere: z.string().optional(),
  replace: z.enum(REPLACE_MODES).optional(),
  waitMs: milliseconds.optional(),
};

const TO_DISK_PARAMS = {
  ...RESTORE_PARAMS,
  to: absolutePath.optional(),
  /** Back to where the files came from, in place of `to`. */
  inPlace: flag,
  /** Also remove, within what is restored, what the snapshot lacks and did not exclude. */
  delete: flag,
  dryRun: flag,
  /** From the dry run that the user has agreed to. No later snapshot is used, and no file that changed later is destroyed. */
  previewed: previewSchema.optional(),
};

async function chooseSnapshot(all: Snapshot[], wanted: Wanted, finder: PathFinder, call: Call): Promise<Choice> {
  const { hasOthers, ...choice } = await chooseOne(all, wanted, finder);
  const id = choice.snapshot.id.slice(0, 8);
  if (hasOthers) call.notice(`This is snapshot ${id}. Other sources have snapshots of their own: see dibs snapshots`);
  return choice;
}

async function deadFindersJson(
  { contracts, finders }: NodeWith<'contracts' | 'finders'>,
  needs: string[],
  call: Call,
): Promise<Pick<RestoreJson, 'deadFinders'>> {
  const deadFinders = await deadFindersFor(needs, contracts.value.peers, finders, call.signal);
  return deadFinders.length > 0 ? { deadFinders } : {};
}

function countAsActiveRestore<T>(node: NodeWith<'activeRestores'>, restoring: Promise<T>): Promise<T> {
  node.activeRestores++;
  return restoring.finally(() => node.activeRestores--);
}

function checkCombination({
  to,
  inPlace,
  stripPrefix,
  addSuffix,
  regexWhere,
  ...params
}: Given<typeof TO_DISK_PARAMS>): void {
  const renames = addSuffix !== undefined || regexWhere !== undefined;
  if (!inPlace && to === undefined) throw new UsageError('Say where to, with --to DIR or --in-place, or use --tar.');
  if (inPlace && (to !== undefined || stripPrefix !== undefined || renames))
    throw new UsageError('--in-place goes without --to, --strip-prefix, --add-suffix and --regex-where.');
  if (params.delete && renames) throw new UsageError('--delete goes without --add-suffix and --regex-where.');
}

/** Streams have no place to go back to. That is an error if nothing else was chosen. */
function tellOfStreams({ streams }: InPlace, hasRestoredOthers: boolean, call: Call): void {
  const names = [...streams.values()].flat().map(textOf);
  if (names.length === 0) return;
  const message = `${listed(names)} came from a command, and so cannot be put back in place. Use "dibs cat", or restore with --to DIR.`;
  if (!hasRestoredOthers) throw new DibsError(message);
  call.notice(message);
}

export interface RestoredJson extends RestoreJson {
  unmatched: string[];
  wouldRestore?: JsonPath[];
  /** Only for a restore in place: the real paths of the sources that it concerns. `to` is then `/`. */
  inPlace?: JsonPath[];
  /** The user wants the files back as they were, and has not chosen to keep any that differs. */
  isExpectedWhole?: boolean;
  /** `delete` has left some of `extra`. */
  sparedExtra?: boolean;
  previewed?: z.infer<typeof previewSchema>;
}

/** Writes files of a snapshot below a folder, or those of every source set back where they came from. */
export const restore = operation({
  callers: ['command', 'dashboard', 'library'],
  params: TO_DISK_PARAMS,
  async run({ node }, params, call): Promise<RestoredJson> {
    checkCombination(params);
    const { to, replace = 'never', dryRun = false, previewed } = params;
    // This is compared with the times of files, so it is the real clock.
    const time = Date.now();
    const all = (await snapshotsToRead(node, params, call)).filter(({ seq }) => seq <= (previewed?.seq ?? Infinity));
    const finder = pathFinderOf(node, params.cwd, call.signal);
    const { choices, unmatched } =
      to === undefined
        ? await chooseAll(all, params, finder)
        : { choices: [await chooseSnapshot(all, params, finder, call)], unmatched: [] };
    const snapshots = choices.map(({ snapshot }) => snapshot);
    for (const checkpoint of snapshots.filter(({ isCheckpoint }) => isCheckpoint)) {
      if (params.delete)
        throw new DibsError(
          `${checkpointNotice(checkpoint)}\nWhat it lacks may just not have been read yet, so --delete needs a whole snapshot.`,
        );
      call.notice(checkpointNotice(checkpoint));
    }
    const patterns = [...choices.flatMap((choice) => choice.patterns), ...unmatched];
    const { workers } = node.env;
    const where =
      to === undefined
        ? await tellingOfSlowDisks(workers, call, () => InPlace.of(choices, finder.tops, filesOf(workers)))
        : { ...params, to };
    const wouldRestore: JsonPath[] | undefined = dryRun ? [] : undefined;
    const planned = { restored: 0, bytes: 0 };
    node.pause.warnIfCutOff(call);
    if (!dryRun || params.delete) await node.goOnline();
    const report = new RestoreReport();
    const options: RestoringOptions = {
      ...holderWaitOf(call, params.waitMs),
      where,
      finder: finder.tops,
      extraFiles: params.delete ? 'delete' : 'list',
      replace,
      dryRun,
      unchangedSince: previewed?.time,
      onProgress: (done, total) => call.progress({ label: 'Restoring', done, total }),
      onPlanned(path, { size }) {
        planned.restored++;
        if (planned.restored <= MAX_LISTED_PATHS) wouldRestore?.push(jsonPath(path));
        planned.bytes += size;
      },
    };
    const restoring = tellingOfSlowDisks(workers, call, () => restoreSnapshots(node, choices, options, report));
    await countAsActiveRestore(node, restoring);
    const sparedExtra = !!params.delete && report.extra.count > 0;
    for (const text of sparedExtra ? sparedNotices(report) : []) call.notice(text);
    for (const text of report.failedCount > 0 ? [] : (params.patterns ?? [])) {
      const hint =
        !patterns.some((each) => each.text === text && each.used) &&
        (await whereLastSeen(text, withCheckpoints(node.repository), finder));
      if (hint) call.notice(hint);
    }
    const inPlace = where instanceof InPlace ? where : undefined;
    if (inPlace) tellOfStreams(inPlace, inPlace.written.size + report.failedCount > 0, call);
    return {
      ...restoreJson(report, to ?? '/', snapshots),
      ...(await deadFindersJson(node, report.needs, call)),
      ...(dryRun && planned),
      unmatched: report.failedCount > 0 ? [] : unusedPatterns(patterns),
      wouldRestore,
      isExpectedWhole: previewed !== undefined || (!!inPlace && params.replace === undefined),
      sparedExtra,
      previewed: dryRun ? { time, seq: all.at(-1)?.seq ?? 0 } : undefined,
      inPlace: inPlace && [...inPlace.written].map(jsonPath),
    };
  },
  ending: (result) =>
    worstOf(
      result.isExpectedWhole ? endingOfWholeRestore(result) : endingOfRestore(result),
      result.sparedExtra ? 'partial' : 'done',
    ),
});

/** Writes files of a snapshot to the caller, as a tar archive. */
export const tar = operation({
  callers: ['command', 'dashboard'],
  params: RESTORE_PARAMS,
  async run({ node }, params, call): Promise<RestoreJson & { unmatched: string[] }> {
    const finder = pathFinderOf(node, params.cwd, call.signal);
    const { snapshot, patterns } = await chooseSnapshot(
      await snapshotsToRead(node, params, call),
      params,
      finder,
      call,
    );
    if (snapshot.isCheckpoint) call.notice(checkpointNotice(snapshot));
    node.pause.warnIfCutOff(call);
    await node.goOnline();
    let done = 0;
    const restoring = restoreAsTar(
      node.repository,
      snapshot,
      { ...params, ...holderWaitOf(call, params.waitMs), patterns },
      (bytes) => {
        done += bytes.length;
        call.progress({ label: 'Restoring', done, total: patterns.length === 0 ? snapshot.bytes : undefined });
        return call.write(bytes);
      },
    );
    const report = await countAsActiveRestore(node, restoring);
    return {
      ...restoreJson(report, '-', [snapshot]),
      ...(await deadFindersJson(node, report.needs, call)),
      unmatched: report.failedCount > 0 ? [] : unusedPatterns(patterns),
    };
  },
  ending: endingOfRestore,
});
