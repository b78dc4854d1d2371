import { basename } from 'node:path';
import { unlessLost } from '../backup/format/content.js';
import { filterSnapshots, newestOfEachSet, WATCHED } from '../backup/format/snapshot.js';
import { formatDate } from '../base/dates.js';
import { DibsError, messageOf, UsageError } from '../base/errors.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import { listed } from '../base/text.js';
import { watchedFolderOf } from '../config/folders.js';
import { DibsNode } from '../node/node.js';
import type { Call } from '../operations/call.js';
import { worstOf } from '../operations/ending.js';
import { type RestoreJson, restoreJson, type SnapshotJson, snapshotJson } from '../operations/json.js';
import { operation } from '../operations/operation.js';
import { pathFinderOf, withCheckpoints } from '../operations/work/choose-snapshots.js';
import { rememberFormerSources } from '../operations/work/former-sources.js';
import { endingOfWholeRestore } from '../operations/work/restore-ending.js';
import { filesOf } from '../platform/file-calls.js';
import { assess, type Protection } from '../status/protection.js';
import type { RootSearchResult } from './find-root.js';
import { goneForGood } from './gone-for-good.js';
import { LateRoot } from './late-root.js';
import { loadRecoveredCatalog } from './load-catalog.js';
import { needsHolders } from './mend-node.js';
import { nextSteps } from './next-steps.js';
import { type LinkJson, linksJson, moveSettingsHome, noteNewMachine } from './put-back.js';
import { fallBackOn, partNotice } from './from-checkpoints.js';
import { restoreFiles } from './restore-files.js';
import { findMending, mendAlone, rebuildNode } from './rebuild-node.js';
import { RECOVER_PARAMS, type RecoverOptions, type RecoveryContext } from './recover-options.js';
import { silenceAfter, type SilenceJson } from './silence.js';
import { recoveryWaitOf } from './wait-for-calls.js';

export interface RecoverJson extends Omit<RestoreJson, 'deadFinders'>, SilenceJson {
  name: string;
  peers: number;
  history: number;
  /** The snapshots that came back, with their dates. */
  recovered: SnapshotJson[];
  /** Too few holders answered, or too little of the catalog came back, to be sure that these are the newest. */
  newerMayExist: boolean;
  /** The first of the paths that did not come back, and that no silent holder would bring back either. */
  goneForGood: JsonPath[];
  /** The ids of the snapshots in the history that the holders cannot rebuild whole. */
  damagedSnapshots: string[];
  /** What of the catalog could not be fetched. */
  catalogProblem: string | null;
  protection: Protection;
  paused: boolean;
  watchedFolder: string;
  /** The links that the watched folder had. */
  links: LinkJson[];
  /** Only for a recovery in place: the real paths of the sources. */
  inPlace?: JsonPath[];
  /** The state files that were replaced, if the folder had a node to mend. */
  mended: string[];
  /** The folder had a node already, and it keeps its settings, its watched folder and what it holds for others. */
  keptNode: boolean;
  /** What the user has yet to do, in order. */
  nextSteps: string[];
}

/**
 * Rebuilds the node from its holders, or mends the one in the state folder, and restores the newest snapshot of every
 * source set, or the checkpoint that lies over it. May be run again.
 */
export async function recover(options: RecoverOptions, call: Call): Promise<RecoverJson> {
  try {
    return await recoverOnce(options, call);
  } catch (error) {
    if (!(error instanceof LateRoot)) throw error;
    // Often only an address has changed in that root. The holder is known now, so a second search asks it.
    return recoverOnce(options, call, error);
  }
}

async function recoverOnce(options: RecoverOptions, call: Call, late?: LateRoot): Promise<RecoverJson> {
  if (options.inPlace && options.filesOnly)
    throw new UsageError(
      '--in-place goes without --files-only. On the machine that has the node, use: dibs restore --in-place',
    );
  const mending = await findMending(options);
  let found: RootSearchResult | undefined;
  if (mending && !needsHolders(mending)) await mendAlone(options, call);
  else found = await rebuildNode(options, call);
  const mended = mending?.broken.map((file) => basename(options.paths[file])) ?? [];
  if (mended.length > 0) call.notice(`Mended ${listed(mended)} in ${options.paths.top}.`);
  const restoresFiles = !mending || !options.isDefaultTarget || options.at !== undefined || !!options.inPlace;
  const node = await DibsNode.open({ ...options, guest: options.filesOnly }, options.kit.key);
  try {
    const { repository, grid } = node;
    await node.goOnline();
    if (node.listenProblem) call.notice(node.listenProblem);
    await grid.refresh(call.signal);
    const holderWait = await recoveryWaitOf(node, call, options.waitMs);
    const catalogProblem = await loadRecoveredCatalog(node, holderWait).then(
      () => null,
      (error: unknown) => {
        if (!(error instanceof DibsError) || withCheckpoints(repository).length === 0) throw error;
        return messageOf(error);
      },
    );
    const history = repository.catalog.snapshots;
    const query = { at: found?.isRolledBack ? undefined : options.at };
    const newest = newestOfEachSet(filterSnapshots(withCheckpoints(repository), query));
    const beneath = newestOfEachSet(filterSnapshots(history, query)).filter((each) => !newest.includes(each));
    const snapshots = restoresFiles ? newest : [];
    if (snapshots.length === 0 && options.at !== undefined) {
      throw new DibsError(
        `The holders have no snapshot from ${formatDate(options.at)} or before. Try a later date: they keep earlier states only for their delete delay.`,
      );
    }
    const isCleared = await late?.makeWayFor(snapshots, filesOf(node.env.workers), call);
    const isNewMachine = !mending;
    if (isNewMachine && newest.length === 0)
      call.notice('The holders that answered have no snapshot and no checkpoint, so there are no files to bring back.');
    if (isNewMachine) await noteNewMachine(node, withCheckpoints(repository));
    if (isNewMachine && options.inPlace) await moveSettingsHome(node, call);
    const { report, inPlace, wasEmpty } = await restoreFiles(node, snapshots, options, holderWait, call);
    if (isCleared) report.forgetKept();
    if (restoresFiles) await fallBackOn(beneath, report, node, options, holderWait, call);
    for (const checkpoint of snapshots.filter(({ isCheckpoint }) => isCheckpoint))
      call.notice(partNotice(checkpoint, beneath));
    if (isNewMachine && !options.filesOnly) await rememberFormerSources(node, [...beneath, ...newest], call.signal);
    const watched = newest.find(({ job }) => job === WATCHED);
    const tops = watched && (await pathFinderOf(node, undefined, call.signal).tops.topsOf(watched).catch(unlessLost));
    await grid.flush(call.signal);
    // Mending its other files does not put a copy that has been replaced back in charge.
    if (mending && !mending.adoptsRoot) grid.checkIsWriter();
    if (grid.conflict && !options.filesOnly)
      throw new LateRoot(grid.conflict.holder, { snapshots, aloneIn: wasEmpty ? options.to : undefined });
    const silence = await silenceAfter(found, node, call.signal);
    const { protection, damage } = await assess(node);
    const result = {
      ...restoreJson(report, options.to, snapshots),
      name: node.state.value.name,
      peers: node.contracts.value.peers.length,
      history: history.length,
      recovered: newest.map((snapshot) => snapshotJson(snapshot, grid.head)),
      ...silence,
      newerMayExist: silence.mayHaveNewer.length > 0 || catalogProblem !== null,
      goneForGood: catalogProblem ? [] : await goneForGood(node, snapshots, report, call.signal),
      damagedSnapshots: damage.snapshots,
      catalogProblem,
      protection,
      paused: !options.filesOnly && node.state.value.paused,
      watchedFolder: watchedFolderOf(node),
      links: await linksJson(node, tops ?? []),
      inPlace: inPlace && [...inPlace.written].map(jsonPath),
      mended,
      keptNode: !!mending,
    };
    return { ...result, nextSteps: nextSteps(result, node.contracts.value.peers, options.filesOnly) };
  } finally {
    await node.close();
  }
}

/** What `dibs recover` does. */
export const recovery = operation({
  callers: ['command'],
  params: RECOVER_PARAMS,
  run: (context: RecoveryContext, params, call) => recover({ ...context, ...params }, call),
  ending(result) {
    const foundNothing = result.recovered.length === 0 && !result.keptNode;
    return worstOf(endingOfWholeRestore(result), result.newerMayExist || foundNothing ? 'partial' : 'done');
  },
});
