import { formatDate } from '../base/dates.js';
import type { Assessment } from './protection.js';
import { canLoseWithKit, type SummarisedNode, summaryOf, waitingSentence } from './summary.js';
import type { Verdict } from './verdict.js';

/**
 * The line that follows the verdict's headline, and says what the holders have. Beneath "Not safe", a summary such as
 * "Protected. It survives ..." would read as the last word, so there it promises nothing. It still has the summary's
 * first word, for which scripts search.
 */
export function atHoldersLine(node: SummarisedNode, assessment: Assessment, verdict: Verdict): string {
  const { protection, isInDoubt } = assessment;
  const isDoubted = isInDoubt || node.grid.view.isCutOff;
  const wouldReassure = protection === 'protected' || (protection === 'degraded' && !isDoubted);
  if (verdict.level === 'safe' || !wouldReassure) return `At the holders: ${summaryOf(node, assessment)}`;

  const latest = assessment.snapshots.at(-1);
  const subject = latest ? `the snapshot of ${formatDate(latest.time)}` : 'the backup';
  const shards =
    protection === 'protected'
      ? `The holders have taken every shard of ${subject} ("Protected"), but that alone does not make it safe.`
      : `The holders lack some shards of ${subject} ("Degraded").${waitingSentence(node)}`;
  if (verdict.level === 'unsafe') return shards;

  // While too few holders answer for a restore, a number to spare would contradict the headline.
  const isSilent = verdict.reasons.some(({ code }) => code === 'silent');
  const margin = isSilent ? '' : ` Holders to spare: ${canLoseWithKit(node, assessment, verdict)}.`;
  return shards + margin;
}
