import { exactPaths } from '../backup/browse/path-patterns.js';
import type { Snapshot } from '../backup/format/snapshot.js';
import { InPlace } from '../backup/restore/in-place.js';
import { RestoreReport } from '../backup/restore/restore-report.js';
import type { HolderWait } from '../base/pack-store.js';
import { rawOf, textOf } from '../base/raw-path.js';
import { listed } from '../base/text.js';
import type { DibsNode } from '../node/node.js';
import type { Call } from '../operations/call.js';
import { pathFinderOf } from '../operations/work/choose-snapshots.js';
import { restoreSnapshots } from '../operations/work/restore-snapshots.js';
import { filesOf } from '../platform/file-calls.js';
import { makeLinksAgain } from './put-back.js';
import type { RecoverOptions } from './recover-options.js';

/**
 * Restores the snapshots, and overwrites nothing.
 * @param snapshots Oldest first. Where source sets overlap, the newer snapshot's file stands.
 */
export async function restoreFiles(
  node: DibsNode,
  snapshots: Snapshot[],
  { to, inPlace }: RecoverOptions,
  holderWait: HolderWait,
  call: Call,
): Promise<{ report: RestoreReport; inPlace?: InPlace; wasEmpty?: boolean }> {
  const report = new RestoreReport();
  const files = filesOf(node.env.workers);
  const finder = pathFinderOf(node, undefined, call.signal).tops;
  const onProgress = (done: number, total: number): void => call.progress({ label: 'Restoring', done, total });
  const options = { ...holderWait, finder, replace: 'never', dryRun: false, extraFiles: 'ignore', onProgress } as const;
  const newestFirst = snapshots.toReversed();
  const whole = newestFirst.map((snapshot) => ({ snapshot, patterns: [] }));
  if (!inPlace) {
    const wasEmpty = !(await files.names(rawOf(to)).catch(() => undefined))?.length;
    await restoreSnapshots(node, whole, { ...options, where: { to } }, report);
    // In a folder that was empty, a file can only have been kept in favour of another snapshot's copy, which is no failure.
    if (wasEmpty) report.forgetKept();
    return { report, wasEmpty };
  }
  const where = await InPlace.of(whole, finder, files);
  await restoreSnapshots(node, whole, { ...options, where }, report);
  await makeLinksAgain(node, where);
  const streams = [...where.streams].map(([snapshot, paths]) => ({ snapshot, patterns: [exactPaths('', paths)] }));
  await restoreSnapshots(node, streams, { ...options, where: { to } }, report);
  const names = [...where.streams.values()].flat().map(textOf);
  if (names.length > 0)
    call.notice(`What came from a command has no place to go back to, and is in ${to}: ${listed(names)}.`);
  return { report, inPlace: where };
}
