import { listed, plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { ResultOf } from '../../control/api.js';
import type { RestoreJson } from '../../operations/json.js';
import { deliveredLine } from '../../operations/work/delivered-line.js';
import { sentLines, snapshotLines } from '../../operations/work/repair-lines.js';

// What the long operations did, in words. How well that went is for their declarations to say.

const PATHS_NAMED = 5;

const linesOf = (...lines: (string | false)[]): string[] => lines.filter((line) => line !== false);

export function failuresOf({ failedCount, failed, needs }: RestoreJson): string[] {
  if (failedCount === 0) return [];
  return linesOf(
    `${plural(failedCount, 'path')} could not be brought back.`,
    ...failed.slice(0, PATHS_NAMED).map(({ path, reason }) => `${path}: ${reason}`),
    needs.length > 0 && `More would come back with ${listed(needs)} online.`,
  );
}

export function restored(result: ResultOf<'restore'>): string[] {
  const { restored, bytes, to, alreadyThere, keptCount, unsettled, leftOut, unmatched } = result;
  const same = alreadyThere > 0 ? ` Already there: ${plural(alreadyThere, 'file')}.` : '';
  return linesOf(
    `Restored ${plural(restored, 'file')} (${formatSize(bytes)}) to ${to}.${same}`,
    ...failuresOf(result),
    keptCount > 0 && `Not restored, because another file has the name: ${plural(keptCount, 'file')}.`,
    unsettled.length > 0 && `${plural(unsettled.length, 'file')} kept changing during the backup.`,
    ...(result.renamed ?? []).slice(0, 10).map(({ path }) => `Renamed for this system: ${path}`),
    ...leftOut.map(({ what, count }) => `Left out for ${plural(count, 'path')}: ${what}.`),
    ...unmatched.map((path) => `Nothing in the snapshot matches ${path}.`),
  );
}

export function audited({ holders, conflict }: ResultOf<'audit'>): string[] {
  const named = (wanted: string): string[] => holders.flatMap((each) => (each.outcome === wanted ? each.name : []));
  const failed = named('failed');
  const offline = named('offline');
  return linesOf(
    `${named('passed').length} of ${plural(holders.length, 'holder')} passed.`,
    failed.length > 0 && `${listed(failed)} failed.`,
    offline.length > 0 && `No answer from ${listed(offline)}.`,
    conflict ?? false,
  );
}

export function repaired(result: ResultOf<'repair'>): string[] {
  return [...sentLines(result), ...snapshotLines(result), ...result.nextSteps];
}

export function retired({ name, removed, ...delivered }: ResultOf<'peerRetire'>): string[] {
  return linesOf(
    `${deliveredLine(delivered)}${removed ? ` ${name} is no longer a peer.` : ''}`,
    !removed && `${name} stays until the rest is moved. The daemon goes on with it.`,
  );
}

export function ran(run: ResultOf<'jobRun'>): string[] {
  if (run.outcome === 'queued') return ['It waits for its turn.'];
  return [run.message || `The run ended as ${run.outcome}.`];
}

export function notified(results: ResultOf<'notifyTest'>): string[] {
  return linesOf(
    `Sent by ${results.filter(({ ok }) => ok).length} of ${plural(results.length, 'channel')}.`,
    ...results.map(({ ok, channel, error = '' }) => !ok && `${channel}: ${error}`),
  );
}
