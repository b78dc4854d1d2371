import { statSync } from 'node:fs';
import { formatDate, isoDate } from '../base/dates.js';
import type { HolderId } from '../base/ids.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import { listed, plural, shellWord } from '../base/text.js';
import { formatDuration } from '../base/units.js';
import { describeConflict } from '../grid/writer-file.js';
import type { NodeWith } from '../node/parts.js';
import type { HolderInfo } from '../peer/holder.js';
import type { Attention, DaemonFacts } from './daemon-facts.js';
import { allJobStatus, type JobStatus } from './job-status.js';
import { jobTroubles, type JobTroublesNode } from './job-troubles.js';
import { openWaysOf } from './kit-ways.js';
import { allPeerStatus, type PeerStatus } from './peer-status.js';
import { assess, type Assessment, type Protection } from './protection.js';

/** What `summaryOf` reads. */
export type SummarisedNode = NodeWith<
  'contracts' | 'directory' | 'grid' | 'kitRoutes' | 'paths' | 'repository' | 'state'
>;

/** What `statusOf` reads. */
export type StatusNode = SummarisedNode &
  JobTroublesNode &
  NodeWith<'addresses' | 'configProblem' | 'damage' | 'finders' | 'held' | 'identity'>;

export interface Status {
  protection: Protection;
  canLose: number;
  /** The answer to "am I safe?" in plain words. */
  summary: string;
  latestSnapshot: string | null;
  latestSnapshotTime: string | null;
  snapshots: number;
  name: string;
  fingerprint: string;
  daemon: boolean;
  activity: DaemonFacts['activity'];
  paused: boolean;
  kitSaved: boolean;
  outbox: { shards: number; bytes: number };
  lostFiles: JsonPath[];
  attention: Attention[];
  peers: PeerStatus[];
  jobs: JobStatus[];
}

/** The holders that shards or the root wait for. */
export function awaitedHolders({ grid }: NodeWith<'grid'>): string[] {
  return grid.view.holders
    .filter(({ record, takesShards }) => !record.dismissed && !takesShards)
    .map(({ name }) => name);
}

/** The folder holders that would be lost together with the node. */
function foldersOnOwnDisk({ contracts, paths, directory }: NodeWith<'contracts' | 'directory' | 'paths'>): string[] {
  const deviceOf = (path: string): number | undefined => statSync(path, { throwIfNoEntry: false })?.dev;
  return contracts.value.peers.flatMap((peer) =>
    peer.kind === 'folder' && directory.stateOf(peer).holder && deviceOf(peer.path) === deviceOf(paths.top)
      ? peer.name
      : [],
  );
}

export function summaryOf(
  node: SummarisedNode,
  { protection, canLose, damage, catalogLost, isInDoubt }: Assessment,
): string {
  const latest = node.repository.catalog.snapshots.at(-1);
  const subject = latest ? `The snapshot of ${formatDate(latest.time)}` : 'The backup';
  const awaited = awaitedHolders(node);
  const waiting = awaited.length > 0 ? ` Waiting for ${listed(awaited)}.` : '';
  const machineToo = foldersOnOwnDisk(node).length === 0;
  const withKit = isKitSaved(node) ? '' : ' Recovery needs a kit, and no usable one is saved.';
  const margin =
    canLose === 0
      ? 'It would not survive the loss of another holder'
      : `It survives the loss of ${machineToo ? 'this machine and ' : ''}any ${plural(canLose, 'holder')}`;
  switch (protection) {
    case 'none':
      return 'Not protected: there is no snapshot.';
    case 'pending':
      if (node.grid.conflict) return 'Not protected: another copy of this node is in charge of the backup.';
      return `Not safe yet. ${subject} cannot be recovered from the holders that have answered.${waiting}`;
    case 'degraded':
      if (node.grid.view.isCutOff)
        return `In doubt. ${subject} was stored, but no holder has answered for a long time.`;
      if (isInDoubt)
        return `In doubt. ${subject} was stored, but too few of its holders have answered lately.${waiting}`;
      return `Degraded. ${subject} can be recovered, but shards are missing. ${margin}.${waiting}`;
    case 'protected':
      return `Protected. ${subject} is stored. ${canLose === 0 && machineToo ? 'It survives the loss of this machine, but not of a holder too' : margin}.${withKit}`;
    case 'lost': {
      const what =
        damage.snapshots.length > 0 || !catalogLost
          ? `Files in ${plural(damage.snapshots.length, 'snapshot')}`
          : 'The catalog';
      return `Data is lost. ${what} cannot be rebuilt from the holders.${waiting}`;
    }
  }
}

/** Whether a kit was saved, and one of its ways to a holder still exists. */
function isKitSaved(node: NodeWith<'contracts' | 'grid' | 'kitRoutes' | 'state'>): boolean {
  const ways = openWaysOf(node);
  return node.state.value.kit?.some((way) => ways.includes(way)) ?? false;
}

function* nodeAttention(
  node: NodeWith<
    'configProblem' | 'contracts' | 'directory' | 'finders' | 'grid' | 'kitRoutes' | 'paths' | 'settings' | 'state'
  >,
  assessment: Assessment,
  daemon: DaemonFacts | undefined,
): Generator<[code: string, message: string, about?: string]> {
  const { conflict } = node.grid;
  const { paused, kit, alarm, backupTrouble } = node.state.value;
  const { peers } = node.contracts.value;
  if (conflict) yield ['conflict', describeConflict(conflict)];
  if (assessment.protection === 'lost') {
    yield [
      'lost',
      'Run "dibs repair": it sends again what is still on disk, and names the snapshots that stay damaged.',
    ];
  }
  if (alarm && node.grid.head.pins[alarm.snapshot] !== undefined) {
    const id = alarm.snapshot.slice(0, 8);
    yield [
      'mass-change',
      `Snapshot ${id} was pinned: ${alarm.reason}. See "dibs diff ${id} latest"; if all is well, "dibs snapshot unpin ${id}".`,
    ];
  }
  for (const [about, message] of Object.entries(backupTrouble)) yield ['backup', message, about];
  if (paused)
    yield [
      'paused',
      'Automatic backup, jobs and retention are paused after the recovery. Put your files in place, then: dibs resume',
    ];
  if (peers.length === 0)
    yield ['no-peers', 'There are no peers yet. Add one with "dibs invite", "dibs join" or "dibs peer add --folder".'];
  if (!isKitSaved(node)) {
    const problem = kit
      ? 'The recovery kit names no peer that can still be reached'
      : 'No recovery kit has been saved, and without one nothing can be recovered';
    yield ['kit', `${problem}. ${peers.length === 0 ? 'Once you have a peer, run' : 'Run'}: dibs kit --out FILE`];
  }
  for (const name of foldersOnOwnDisk(node)) {
    yield ['same-disk', `${name} is on the same disk as this node, and would be lost with it. Add a holder elsewhere.`];
  }
  for (const { url, problem } of node.finders.status()) if (problem) yield ['finder', problem, url];
  if (node.configProblem) yield ['config', `The last good config is in use. ${node.configProblem}`];
  const mailsTo = node.settings['notify.email.to'].length > 0;
  const mailServer = node.settings['notify.email.server'];
  if (mailsTo !== !!mailServer)
    yield ['notify', `No alert can be mailed until notify.email.${mailsTo ? 'server' : 'to'} is set.`];
  if (!daemon)
    yield ['daemon', 'The daemon is not running, so nothing is backed up, checked or held for others. Run: dibs start'];
}

/** Whether a holder's quota is nearly used up, or its disk has little room left. */
const isNearlyFull = ({ quotaBytes, usedBytes, roomBytes }: HolderInfo): boolean =>
  quotaBytes > 0 && (usedBytes > quotaBytes * 0.9 || roomBytes < Math.min(quotaBytes * 0.05, 100e6));

function* peerAttention(
  node: NodeWith<'grid'>,
  peer: PeerStatus,
  { protection }: Assessment,
): Generator<[code: string, message: string]> {
  const { view } = node.grid;
  const holder = view.holder(peer.id as HolderId);
  const remove = `dibs peer remove ${shellWord(peer.name)}`;
  const info = holder?.record.info;
  if (peer.state === 'dismissed')
    yield ['peer-dismissed', `${peer.name} has ended the contract, or never made it. To drop it here too: ${remove}`];
  else if (holder?.record.isDisplaced)
    yield [
      'peer-displaced',
      `Another key answers at the address of ${peer.name}, so what it kept no longer counts. If it has moved: dibs peer edit ${shellWord(peer.name)} --address HOST:PORT. If it was installed anew: ${remove}, and make a new contract.`,
    ];
  else if (peer.state === 'away')
    yield [
      'peer-away',
      `${peer.name} has been away for ${formatDuration(holder!.silenceMs)}. If it is gone for good: ${remove}`,
    ];
  else if (peer.online && peer.problem) yield ['peer-failing', `${peer.name} takes no shards: ${peer.problem}`];
  else if (info && isNearlyFull(info)) {
    yield ['peer-full', `${peer.name} is full, or nearly. Ask for more space, add a peer, or run: dibs prune`];
  }
  if (peer.retiring && !view.hasStayingHolder) {
    yield [
      'peer-retiring',
      `${peer.name} is retiring, and no other holder is left to take shards. Add a peer, or keep this one: dibs peer edit ${shellWord(peer.name)}`,
    ];
  }
  if ((holder?.record.standing ?? 1) < 0.75) {
    const mended =
      protection === 'protected'
        ? ' All that the backup needs have been replaced. This notice goes after some clean audits.'
        : '';
    yield ['peer-unreliable', `${peer.name} has lost or damaged ${plural(peer.shardsLost, 'shard')}.${mended}`];
  }
}

export async function statusOf(node: StatusNode, daemon: DaemonFacts | undefined): Promise<Status> {
  const peers = await allPeerStatus(node);
  const assessment = await assess(node);
  const { snapshots } = node.repository.catalog;
  const latest = snapshots.at(-1);
  const { outbox } = node.grid.view;
  const jobs = await allJobStatus(node, daemon);
  const attention: Attention[] = [
    ...[...nodeAttention(node, assessment, daemon)].map(([code, message, about]) => ({ code, message, about })),
    ...(await jobTroubles(node)).map(({ code, message, about }) => ({ code, message, about })),
    ...peers.flatMap((peer) =>
      [...peerAttention(node, peer, assessment)].map(([code, message]) => ({ code, message, about: peer.name })),
    ),
    ...(daemon?.attention ?? []),
  ];
  return {
    protection: assessment.protection,
    canLose: assessment.canLose,
    summary: summaryOf(node, assessment),
    latestSnapshot: latest?.id ?? null,
    latestSnapshotTime: latest ? isoDate(latest.time) : null,
    snapshots: snapshots.length,
    name: node.state.value.name,
    fingerprint: node.identity.fingerprint,
    daemon: !!daemon,
    activity: daemon?.activity ?? 'idle',
    paused: node.state.value.paused,
    kitSaved: isKitSaved(node),
    outbox,
    lostFiles: assessment.damage.paths.map(jsonPath),
    attention,
    peers,
    jobs,
  };
}
