import { isoDate } from '../base/dates.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import type { NodeWith } from '../node/parts.js';
import { atHoldersLine } from './at-holders.js';
import { attentionOf, attentionOfPeers, recordedAttention } from './attention.js';
import { backupsUnderWay, type BackupStatus } from './backups-under-way.js';
import type { Attention, DaemonFacts } from './daemon-facts.js';
import { allJobStatus, type JobStatus } from './job-status.js';
import type { JobTroublesNode } from './job-troubles.js';
import { isKitSaved } from './kit-ways.js';
import { allPeerStatus, type PeerStatus } from './peer-status.js';
import { assess, type Assessment, type Protection } from './protection.js';
import { canLoseWithKit, type SummarisedNode, summaryOf } from './summary.js';
import { judge, type Judgement } from './verdict-facts.js';
import type { Verdict } from './verdict.js';

/** What `statusOf` reads. */
export type StatusNode = SummarisedNode &
  JobTroublesNode &
  NodeWith<
    'addresses' | 'backups' | 'configProblem' | 'damage' | 'finders' | 'held' | 'identity' | 'locks' | 'paths' | 'pause'
  >;

/** What a front shows wherever it says how the backup stands. */
export interface ShownVerdict {
  verdict: Verdict;
  /** The line to show beneath the headline. Unlike `summary`, it reassures only if the verdict is `safe`. */
  atHolders: string;
}

export interface Status extends Judgement, ShownVerdict {
  protection: Protection;
  canLose: number;
  /** `canLose`, held to what the saved kit's way survives. It is 0 while the verdict is `unsafe`. */
  canLoseWithKit: number;
  /** `protection` and `canLose` in plain words. */
  summary: string;
  latestSnapshot: string | null;
  latestSnapshotTime: string | null;
  snapshots: number;
  name: string;
  fingerprint: string;
  daemon: boolean;
  activity: DaemonFacts['activity'];
  backups: BackupStatus[];
  pruning: boolean;
  /** By the user, or after a recovery. */
  paused: boolean;
  /** The user's pause. */
  pause: { since: string; until: string | null; all: boolean } | null;
  kitSaved: boolean;
  outbox: { shards: number; bytes: number };
  lostFiles: JsonPath[];
  attention: Attention[];
  peers: PeerStatus[];
  jobs: JobStatus[];
}

export async function statusOf(node: StatusNode, daemon: DaemonFacts | undefined): Promise<Status> {
  // Otherwise each backup would make the verdict "unsafe" for a moment.
  await node.grid.awaitRootInTransit();
  const jobs = await allJobStatus(node, daemon);
  const recorded = await recordedAttention(node);
  const peersBefore = await allPeerStatus(node);
  // A holder may just have told of a new address, which counts once it is stored.
  await node.contracts.update(() => undefined);
  const assessment = await assess(node);
  // One may have been removed while this waited.
  const peers = peersBefore.filter(({ id }) => node.contracts.value.peers.some((peer) => peer.id === id));
  const { snapshots } = assessment;
  const latest = snapshots.at(-1);
  const { outbox } = node.grid.view;
  const pause = node.pause.terms;
  const attention = attentionOf(node, assessment, recorded, daemon);
  const judgement = judge(node, assessment, attention);
  return {
    ...judgement,
    atHolders: atHoldersLine(node, assessment, judgement.verdict),
    protection: assessment.protection,
    canLose: assessment.canLose,
    canLoseWithKit: canLoseWithKit(node, assessment, judgement.verdict),
    summary: summaryOf(node, assessment),
    latestSnapshot: latest?.id ?? null,
    latestSnapshotTime: latest ? isoDate(latest.time) : null,
    snapshots: snapshots.length,
    name: node.state.value.name,
    fingerprint: node.identity.fingerprint,
    daemon: !!daemon,
    activity:
      node.backups.all.length > 0 || (daemon && node.grid.isSending) ? 'backing up' : (daemon?.activity ?? 'idle'),
    backups: backupsUnderWay(node),
    pruning: node.locks.prune.isTaken,
    paused: node.state.value.paused || !!pause,
    pause: pause
      ? { since: isoDate(pause.since), until: pause.until === undefined ? null : isoDate(pause.until), all: pause.all }
      : null,
    kitSaved: isKitSaved(node),
    outbox,
    lostFiles: assessment.damage.paths.map(jsonPath),
    attention: [...attention, ...attentionOfPeers(node, peers, assessment)],
    peers,
    jobs,
  };
}

/** The verdict alone, which costs less than a whole status. */
export async function verdictNow(node: StatusNode, daemon: DaemonFacts | undefined): Promise<Verdict> {
  return (await shownVerdictFrom(node, await assess(node), daemon)).verdict;
}

/** The verdict with its line about the holders, for a caller that has just made an assessment. */
export async function shownVerdictFrom(
  node: StatusNode,
  assessment: Assessment,
  daemon: DaemonFacts | undefined,
): Promise<ShownVerdict> {
  const recorded = await recordedAttention(node);
  const { verdict } = judge(node, assessment, attentionOf(node, assessment, recorded, daemon));
  return { verdict, atHolders: atHoldersLine(node, assessment, verdict) };
}
