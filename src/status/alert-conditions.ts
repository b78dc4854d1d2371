import { WATCHED } from '../backup/format/snapshot.js';
import { plural } from '../base/text.js';
import type { AlertState, Condition, Severity } from '../jobs/alert.js';
import type { NodeWith } from '../node/parts.js';
import type { DaemonFacts } from './daemon-facts.js';
import { jobTroubles, type JobTroublesNode } from './job-troubles.js';
import { type Status, type StatusNode, statusOf } from './status.js';

/** The attention codes of `status` that also raise an alert. In a subject, `%` stands for what the item is about. */
const ALERTED: Record<string, { severity: Severity; subject: string; mayPass?: boolean }> = {
  conflict: { severity: 'error', subject: 'Another copy of this node is in charge' },
  'mass-change': { severity: 'error', subject: 'Many files were rewritten or removed at once' },
  backup: { severity: 'warning', subject: 'There is trouble with %' },
  paused: { severity: 'warning', subject: 'Backups are paused', mayPass: true },
  stalled: { severity: 'warning', subject: 'The backup of % has stalled', mayPass: true },
  config: { severity: 'warning', subject: 'The config has a mistake', mayPass: true },
  finder: { severity: 'warning', subject: 'There is trouble with the finder %', mayPass: true },
  'disk-full': { severity: 'error', subject: 'The disk is full', mayPass: true },
  watches: { severity: 'warning', subject: 'The system has run out of file watches' },
  'peer-dismissed': { severity: 'warning', subject: '% has ended the contract' },
  // When this machine has been off for long, every passive peer counts as away until it calls again.
  'peer-away': { severity: 'warning', subject: '% has been away for a long time', mayPass: true },
  'peer-displaced': { severity: 'warning', subject: '% is no longer where it was' },
  'peer-failing': { severity: 'warning', subject: '% takes no shards', mayPass: true },
  'peer-full': { severity: 'warning', subject: '% is full, or nearly' },
  'peer-retiring': { severity: 'warning', subject: 'Only %, which is retiring, is left', mayPass: true },
  'peer-unreliable': { severity: 'warning', subject: '% has failed audits' },
};

/**
 * After a holder is lost, repair codes the backup anew for those that are left. It is then "protected" again, but can
 * lose fewer holders than before, and this warns of that.
 */
function marginConditions({ grid }: NodeWith<'grid'>, { canLose, peers }: Status): Condition[] {
  const wanted = peers.filter(({ retiring, getBytes }) => !retiring && getBytes !== 0);
  const isShort = wanted.some(({ state }) => state === 'away' || state === 'dismissed');
  if (!isShort || canLose >= grid.view.marginWith(wanted.length)) return [];
  const message = `With the holders that are left, the backup survives the loss of ${plural(canLose, 'holder')}. Add a peer.`;
  return [{ key: 'protection', severity: 'warning', subject: 'Protection has dropped', message, mayPass: true }];
}

function protectionConditions({ protection, attention }: Status): Condition[] {
  if (protection === 'protected' || protection === 'none') return [];
  const isLost = protection === 'lost';
  return [
    {
      key: 'protection',
      severity: protection === 'degraded' ? 'warning' : 'error',
      subject: { degraded: 'Protection is degraded', pending: 'The backup is not safe yet', lost: 'Data is lost' }[
        protection
      ],
      message: attention.find(({ code }) => code === 'lost')?.message ?? 'For the state of each holder: dibs status',
      // Every backup is pending or degraded while its shards are on their way, so those alert only if they last.
      mayPass: !isLost,
      isWorst: isLost,
    },
  ];
}

/** The reasons of the verdict that no other condition reports. */
const ALERTED_REASONS = ['kit', 'no-holder', 'fire', 'site', 'silent', 'drill', 'source'];

function verdictConditions({ verdict: { level, reasons }, protection }: Status): Condition[] {
  const worst = reasons.find(({ code }) => ALERTED_REASONS.includes(code));
  // Before the first snapshot there is nothing to lose, and the user is still setting things up.
  if (!worst || protection === 'none') return [];
  const isUnsafe = level === 'unsafe';
  return [
    {
      key: 'verdict',
      severity: isUnsafe ? 'error' : 'warning',
      subject: isUnsafe ? 'A recovery would fail' : 'The backup is at risk',
      message: `${worst.message} To mend it: ${worst.mend}`,
      mayPass: true,
    },
  ];
}

async function jobConditions(node: JobTroublesNode): Promise<Omit<AlertState, 'summary'>> {
  const { history, runner } = node.jobs;
  const conditions: Condition[] = [];
  const undecided: string[] = [];
  for (const { code, about, severity, subject, message } of await jobTroubles(node)) {
    const key = [code === 'stale' || code === 'job-overdue' ? code : 'job', ...(about ? [about] : [])].join(':');
    // An interrupted job that is queued or due again needs no alert yet. Its next run decides.
    const willRunAgain = code === 'job-interrupted' && (runner.entryOf(about!) ?? (await history.of(about!)).value.due);
    // A machine that was off or asleep gets time to catch up.
    const mayPass =
      code === 'job-overdue' ||
      (code === 'stale' && about !== undefined && (about === WATCHED || !!runner.entryOf(about)));
    if (willRunAgain) undecided.push(key);
    else conditions.push({ key, severity, subject, message, mayPass });
  }
  for (const { name, enabled } of node.config.jobs) {
    const { verdict, since = 0, lastSuccess = -1 } = (await history.of(name)).value;
    // Switching a job off, or on again, fixes nothing, so it must not clear the alerts about that job.
    if (!enabled) undecided.push(`job:${name}`);
    if (!enabled || lastSuccess < since) undecided.push(`stale:${name}`);
    if (verdict?.outcome !== 'ok') continue;
    const key = `done:${name}:${verdict.run}`;
    const subject = `The job ${name} succeeded`;
    conditions.push({ key, severity: 'info', subject, message: verdict.message, isEvent: true });
  }
  return { conditions, undecided };
}

/** All that there is to alert about now. */
export async function findingsOf(node: StatusNode, daemon: DaemonFacts): Promise<AlertState> {
  const status = await statusOf(node, daemon);
  const { conditions, undecided } = await jobConditions(node);
  for (const { code, about, message } of status.attention) {
    const kind = ALERTED[code];
    if (!kind) continue;
    const hasFailed = code === 'backup' && node.state.value.failedBackups?.includes(about!);
    conditions.push({
      ...kind,
      key: about === undefined ? code : `${code}:${about}`,
      severity: hasFailed ? 'error' : kind.severity,
      subject: (hasFailed ? 'The backup of % failed' : kind.subject).replace('%', () => about ?? ''),
      message,
    });
  }
  // A peer that is offline, or a backup with no snapshot left, shows no trouble but has not got better. Marking their
  // alerts as undecided keeps them from being reported as cleared.
  for (const { name } of status.peers.filter(({ online }) => !online))
    undecided.push(...Object.keys(ALERTED).map((code) => `${code}:${name}`));
  if (status.protection === 'none') undecided.push('protection', 'verdict');
  // A worse verdict has fewer reasons, since it leaves out the margin. That must not clear the alert.
  else if (status.verdict.level === 'unsafe' && verdictConditions(status).length === 0) undecided.push('verdict');
  const protection = status.protection === 'protected' ? marginConditions(node, status) : protectionConditions(status);
  return {
    conditions: [...protection, ...verdictConditions(status), ...conditions],
    undecided,
    summary: `${status.verdict.headline} ${status.atHolders}`,
  };
}
