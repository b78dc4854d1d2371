import { formatDate } from '../base/dates.js';
import { listed } from '../base/text.js';
import type { Assessment } from './protection.js';
import { canLoseWithKit, type SummarisedNode, summaryOf, waitingSentence } from './summary.js';
import type { Verdict } from './verdict.js';

/** A holder that sleeps for some hours is no reason for an alarm, but whoever asks should know that a restore would wait. */
function awaitedSentence({ grid: { view } }: SummarisedNode): string {
  const { holders } = view;
  if (view.canRestoreFrom(holders.filter(({ liveness }) => liveness === 'present').map(({ id }) => id))) return '';
  const absent = holders.filter(({ liveness }) => liveness !== 'present').map(({ name }) => name);
  return ` A restore would have to wait just now, as too few holders answer. Offline: ${listed(absent)}.`;
}

/**
 * The line that follows the verdict's headline, and says what the holders have. Beneath "Not safe", a summary such as
 * "Protected. It survives ..." would read as the last word, so there it promises nothing. It still has the summary's
 * first word, for which scripts search.
 */
export function atHoldersLine(node: SummarisedNode, assessment: Assessment, verdict: Verdict): string {
  const { protection, isInDoubt } = assessment;
  const isDoubted = isInDoubt || node.grid.view.isCutOff;
  const wouldReassure = protection === 'protected' || (protection === 'degraded' && !isDoubted);
  if (!wouldReassure) return `At the holders: ${summaryOf(node, assessment)}`;
  if (verdict.level === 'safe') return `At the holders: ${summaryOf(node, assessment)}${awaitedSentence(node)}`;

  const latest = assessment.snapshots.at(-1);
  const subject = latest ? `the snapshot of ${formatDate(latest.time)}` : 'the backup';
  const shards =
    protection === 'protected'
      ? `The holders have taken every shard of ${subject} ("Protected"), but that alone does not make it safe.`
      : `The holders lack some shards of ${subject} ("Degraded").${waitingSentence(node)}`;
  if (verdict.level === 'unsafe') return shards;

  // While too few holders answer for a restore, a number to spare would contradict the headline.
  if (verdict.reasons.some(({ code }) => code === 'silent')) return shards;
  return shards + (awaitedSentence(node) || ` Holders to spare: ${canLoseWithKit(node, assessment, verdict)}.`);
}
