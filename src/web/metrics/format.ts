import { SECOND } from '../../base/clock.js';
import type { JobStatus } from '../../status/job-status.js';
import type { PeerStatus } from '../../status/peer-status.js';
import type { Protection } from '../../status/protection.js';
import type { Status } from '../../status/status.js';
import type { Level } from '../../status/verdict.js';

/** Null where there is no such value, which leaves the sample out. */
type Value = number | boolean | null;
type Sample = [labels: Record<string, string>, value: Value];

const LEVELS: Level[] = ['safe', 'at-risk', 'unsafe'];
const PROTECTIONS: Protection[] = ['none', 'pending', 'degraded', 'protected', 'lost'];

/** "Never" is 0 and not absent, so that an alert on the age fires. */
const secondsOf = (time: string | null): number => (time === null ? 0 : Date.parse(time) / SECOND);

const quoted = (text: string): string => `"${text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`;

function family(name: string, help: string, samples: Sample[]): string[] {
  const lines = samples.flatMap(([labels, value]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}=${quoted(text)}`);
    return value === null ? [] : `dibs_${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${Number(value)}`;
  });
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  return [`# HELP dibs_${name} ${help}`, `# TYPE dibs_${name} ${type}`, ...lines];
}

/** A status in Prometheus's text format, version 0.0.4. */
export function formatMetrics(status: Status): string {
  const one = (value: Value): Sample[] => [[{}, value]];
  const byPeer = (valueOf: (peer: PeerStatus) => Value): Sample[] =>
    status.peers.map((peer) => [{ peer: peer.name }, valueOf(peer)]);
  const byJob = (valueOf: (job: JobStatus) => Value): Sample[] =>
    status.jobs.map((job) => [{ name: job.name, task: job.task }, valueOf(job)]);
  const states = PROTECTIONS.map((state): Sample => [{ state }, state === status.protection]);
  const families: Parameters<typeof family>[] = [
    [
      'verdict',
      '1 for the level of the verdict.',
      LEVELS.map((level): Sample => [{ level }, level === status.verdict.level]),
    ],
    [
      'survives_fire',
      '1 if the kit would bring the backup back after the loss of this site.',
      one(status.survivesFire),
    ],
    ['can_restore_now', '1 if the holders that answer can rebuild everything.', one(status.canRestoreNow)],
    ['protection', '1 for the state that the backup is in.', states],
    ['can_lose_holders', 'Holders that can be lost with everything still coming back.', one(status.canLose)],
    ['attention_items', 'Things that need the user.', one(status.attention.length)],
    ['kit_saved', '1 if a usable recovery kit was saved.', one(status.kitSaved)],
    ['snapshots', 'Snapshots in the catalog.', one(status.snapshots)],
    [
      'last_snapshot_timestamp_seconds',
      'When the newest snapshot was made.',
      one(secondsOf(status.latestSnapshotTime)),
    ],
    ['outbox_bytes', 'Shards that wait for their holders.', one(status.outbox.bytes)],
    ['job_last_success_timestamp_seconds', 'When the job last succeeded.', byJob((job) => secondsOf(job.lastSuccess))],
    ['peer_online', '1 if the peer is connected.', byPeer((peer) => peer.online)],
    ['peer_uptime_ratio', 'The share of time that the peer was online.', byPeer((peer) => peer.uptime)],
    ['peer_stored_bytes', 'What the peer keeps for us.', byPeer((peer) => peer.storedBytes)],
    ['peer_stored_limit_bytes', 'What the peer gives us.', byPeer((peer) => peer.getBytes)],
    ['peer_held_bytes', 'What we keep for the peer.', byPeer((peer) => peer.heldBytes)],
    ['peer_held_limit_bytes', 'What we give the peer.', byPeer((peer) => peer.giveBytes)],
    ['peer_proofs_passed_total', 'Challenges of audits that the peer passed.', byPeer((peer) => peer.proofsPassed)],
    ['peer_proofs_failed_total', 'Challenges of audits that the peer failed.', byPeer((peer) => peer.proofsFailed)],
    ['peer_shards_lost_total', 'Shards that the peer lost or damaged.', byPeer((peer) => peer.shardsLost)],
    [
      'peer_last_audit_timestamp_seconds',
      'When the peer was last audited.',
      byPeer((peer) => secondsOf(peer.lastAudit)),
    ],
  ];
  return `${families.flatMap((each) => family(...each)).join('\n')}\n`;
}
