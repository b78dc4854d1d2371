import { z } from 'zod';
import { exactPaths } from '../../backup/browse/path-patterns.js';
import { visitTree } from '../../backup/browse/tree.js';
import { FIT } from '../../backup/browse/typed-path.js';
import { visitChunks } from '../../backup/browse/visit-chunks.js';
import { newestOfEachSet } from '../../backup/format/snapshot.js';
import { RestoreReport } from '../../backup/restore/restore-report.js';
import { sum } from '../../base/collections.js';
import { environmentAt } from '../../base/environment.js';
import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { isWithin, type JsonPath, jsonPath, type RawPath, textOf } from '../../base/raw-path.js';
import { recoveryFolderOf } from '../../config/folders.js';
import type { ProbeResult } from '../../grid/grid.js';
import type { NodeWith } from '../../node/parts.js';
import { holderWaitOf } from '../../operations/call.js';
import {
  type EntryJson,
  entryJson,
  type RestoreJson,
  restoreJson,
  type SnapshotJson,
  snapshotJson,
} from '../../operations/json.js';
import { operation } from '../../operations/operation.js';
import { flag } from '../../operations/params.js';
import { pathFinderOf, snapshotsOf } from '../../operations/work/choose-snapshots.js';
import { type ConflictJson, conflictJson, endingOfCheck } from '../../operations/work/replaced-copy.js';
import { endingOfWholeRestore } from '../../operations/work/restore-ending.js';
import { restoreSnapshots } from '../../operations/work/restore-snapshots.js';
import { locateStored } from './locate.js';

const LISTED_FILES = 10_000;

/**
 * The folder to recover into. Until `resume`, a recovered `recovery_folder` is ignored: whoever had the key could have
 * chosen both it and the files, and so could write anywhere.
 */
const targetOf = (node: NodeWith<'paths' | 'settings' | 'state'>): string =>
  node.state.value.paused ? node.paths.recovery : recoveryFolderOf(node);

/** The first of the files in the newest snapshot of each source set, and how many there are. */
export const storedFiles = operation({
  callers: ['command'],
  params: {},
  async run({ node }, _, call): Promise<{ count: number; bytes: number; listed: EntryJson[] }> {
    const newest = newestOfEachSet(await snapshotsOf(node, call));
    const listed: EntryJson[] = [];
    for (const snapshot of newest) {
      await visitTree(snapshot.root, '', node.repository.listingReader(call.signal), {
        visit(path, entry) {
          if (listed.length === LISTED_FILES) return false;
          if (entry.type !== 'folder') listed.push(entryJson(path, entry, snapshot));
          return true;
        },
      });
    }
    return { count: sum(newest, ({ files }) => files), bytes: sum(newest, ({ bytes }) => bytes), listed };
  },
});

/** Restores one file or folder, or everything, into the recovery folder. */
export const recoverFiles = operation({
  callers: ['command'],
  params: { file: z.string().optional(), cwd: z.string().optional(), replace: flag },
  async run(
    { node },
    { file, cwd, replace },
    call,
  ): Promise<RestoreJson & ConflictJson & { recovered: SnapshotJson[] }> {
    const located = file === undefined ? undefined : await locateStored(node, { file, cwd }, call);
    const snapshots = located?.places.map(({ snapshot }) => snapshot) ?? newestOfEachSet(await snapshotsOf(node, call));
    if (snapshots.length === 0) throw new DibsError('Nothing is stored yet, so there is nothing to recover.');
    await node.goOnline();
    // Only the holders can say whether another copy of the node has made newer snapshots.
    await node.grid.refresh(call.signal);
    const to = targetOf(node);
    const wasEmpty = (await environmentAt(to, node.env).disk.list(to)).length === 0;
    const report = new RestoreReport();
    const options = {
      ...holderWaitOf(call),
      where: { to },
      finder: pathFinderOf(node, cwd, call.signal).tops,
      extraFiles: 'ignore' as const,
      replace: replace ? ('always' as const) : ('never' as const),
      dryRun: false,
      onProgress: (done: number, total: number) => call.progress({ label: 'Restoring', done, total }),
    };
    const patterns = located ? [exactPaths(textOf(located.path), [located.path], FIT.pattern)] : [];
    // Where source sets overlap, the newer snapshot's file stands.
    const choices = (replace ? snapshots : snapshots.toReversed()).map((snapshot) => ({ snapshot, patterns }));
    await restoreSnapshots(node, choices, options, report);
    // In a folder that was empty, a file can only have been kept in favour of another snapshot's copy, which is no
    // failure.
    if (wasEmpty) {
      report.kept.length = 0;
      report.keptCount = 0;
    }
    const recovered = snapshots.map((snapshot) => snapshotJson(snapshot, node.grid.head));
    return { ...restoreJson(report, to, snapshots), recovered, ...conflictJson(node) };
  },
  ending: (result) => endingOfCheck(result, endingOfWholeRestore(result)),
});

export type FileProbe = JsonPath & ProbeResult & ConflictJson;

/** Fetches and checks every shard of the packs that have a file's data. A bad one counts against its holder. */
export const probeFile = operation({
  callers: ['command'],
  params: { file: z.string(), cwd: z.string().optional() },
  async run({ node }, name, call): Promise<FileProbe> {
    const { repository, grid } = node;

    const { path, places } = await locateStored(node, name, call);
    const packs = new Set<PackId | undefined>();
    const isOnTheWay = (at: RawPath): boolean => at === '' || isWithin(path, at) || isWithin(at, path);
    for (const { snapshot } of places) {
      await visitChunks(snapshot.root, repository.listingReader(call.signal), {
        chunk(id, _, at) {
          if (!isOnTheWay(at)) return false;
          packs.add(repository.locate(id)?.pack);
          return true;
        },
      });
    }
    await node.goOnline();
    await grid.refresh(call.signal);
    const onProgress = (done: number): void =>
      call.progress({ label: `Probing ${textOf(path)}`, done, total: packs.size, unit: 'packs' });
    const probed = await grid.maintenance.probe([...packs], { signal: call.signal, onProgress });
    return { ...jsonPath(path), ...probed, ...conflictJson(node) };
  },
  ending(result) {
    if (!result.recoverable) return 'damaged';
    return endingOfCheck(result, result.missingShards > 0 ? 'partial' : 'done');
  },
});

/** What the recovery folder has. `fetchedShards` came in while too few holders were online to use them. */
export const recoveryState = operation({
  callers: ['command'],
  params: {},
  async run({ node }): Promise<{ folder: string; entries: string[]; fetchedShards: number }> {
    const folder = targetOf(node);
    return {
      folder,
      entries: (await environmentAt(folder, node.env).disk.list(folder)).sort(),
      fetchedShards: node.grid.view.inboxShards,
    };
  },
});
