import { listed, plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { ResultOf } from '../../control/api.js';
import type { RestoreJson } from '../../operations/json.js';
import type { Outcome } from './tasks.js';

// How the long calls ended, in words.

const PATHS_NAMED = 5;

type Line = string | false;

/** It is good only if nothing falls short. */
function outcome(done: string, shortfalls: Line[], isBad = false): Outcome {
  const lines = shortfalls.filter((line) => line !== false);
  return { tone: isBad ? 'bad' : lines.length > 0 ? 'warn' : 'good', lines: [done, ...lines] };
}

export function failuresOf({ failedCount, failed, needs }: RestoreJson): string[] {
  if (failedCount === 0) return [];
  return [
    `${plural(failedCount, 'path')} could not be brought back.`,
    ...failed.slice(0, PATHS_NAMED).map(({ path, reason }) => `${path}: ${reason}`),
    ...(needs.length > 0 ? [`More would come back with ${listed(needs)} online.`] : []),
  ];
}

export function restored(result: RestoreJson): Outcome {
  const { restored, bytes, to, alreadyThere, keptCount, unsettled, leftOut, failedCount } = result;
  const same = alreadyThere > 0 ? ` Already there: ${plural(alreadyThere, 'file')}.` : '';
  return outcome(
    `Restored ${plural(restored, 'file')} (${formatSize(bytes)}) to ${to}.${same}`,
    [
      ...failuresOf(result),
      keptCount > 0 && `Not restored, because another file has the name: ${plural(keptCount, 'file')}.`,
      unsettled.length > 0 && `${plural(unsettled.length, 'file')} kept changing during the backup.`,
      ...leftOut.map(({ what, count }) => `Left out for ${plural(count, 'path')}: ${what}.`),
    ],
    failedCount > 0,
  );
}

export function audited({ holders, protection }: ResultOf<'audit'>): Outcome {
  const named = (wanted: string): string[] => holders.flatMap((each) => (each.outcome === wanted ? each.name : []));
  const [failed, offline] = [named('failed'), named('offline')];
  return outcome(
    `${named('passed').length} of ${plural(holders.length, 'holder')} passed.`,
    [failed.length > 0 && `${listed(failed)} failed.`, offline.length > 0 && `No answer from ${listed(offline)}.`],
    failed.length > 0 || protection === 'lost',
  );
}

export function repaired({ sentBytes, protection }: ResultOf<'repair'>): Outcome {
  return outcome(
    sentBytes > 0 ? `Rebuilt ${formatSize(sentBytes)} of shards.` : 'No shard was rebuilt.',
    [protection !== 'protected' && 'That was not enough to protect the backup. More holders must be online.'],
    protection === 'lost',
  );
}

export function retired({ name, removed, sentBytes }: ResultOf<'peerRetire'>): Outcome {
  return outcome(`Moved ${formatSize(sentBytes)} to other holders.${removed ? ` ${name} is no longer a peer.` : ''}`, [
    !removed && `${name} stays until the rest is moved. The daemon goes on with it.`,
  ]);
}

export function ran(run: ResultOf<'jobRun'>): Outcome {
  if (run.outcome === 'queued') return { tone: 'warn', lines: ['It waits for its turn.'] };
  const tone = run.outcome === 'ok' ? 'good' : run.outcome === 'failed' ? 'bad' : 'warn';
  return { tone, lines: [run.message || `The run ended as ${run.outcome}.`] };
}

export function notified(results: ResultOf<'notifyTest'>): Outcome {
  const failures = results.map(({ ok, channel, error = '' }) => !ok && `${channel}: ${error}`);
  return outcome(`Sent by ${results.filter(({ ok }) => ok).length} of ${plural(results.length, 'channel')}.`, failures);
}
