import { formatDate } from '../base/dates.js';
import type { HolderId } from '../base/ids.js';
import { plural, shellWord } from '../base/text.js';
import { formatDuration } from '../base/units.js';
import { describeConflict } from '../grid/writer-file.js';
import { readFailedDrill } from '../node/failed-drill.js';
import type { NodeWith } from '../node/parts.js';
import { describePause } from '../node/pause.js';
import type { HolderInfo } from '../peer/holder.js';
import { type UnderWayNode, unfinishedReasons } from './backups-under-way.js';
import type { Attention, DaemonFacts } from './daemon-facts.js';
import { jobTroubles, type JobTroublesNode } from './job-troubles.js';
import { foldersOnOwnDisk, isKitSaved, type KitWaysNode, weakKitOf } from './kit-ways.js';
import type { PeerStatus } from './peer-status.js';
import { sourceAttention } from './source-attention.js';
import type { Assessment } from './protection.js';

/** What `attentionOf` reads. */
export type AttendedNode = KitWaysNode &
  JobTroublesNode &
  UnderWayNode &
  NodeWith<'configProblem' | 'env' | 'held' | 'paths' | 'pause'>;

function* nodeAttention(
  node: AttendedNode,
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
  if (node.pause.terms) yield ['paused', `${describePause(node.pause.terms)} To go on now: dibs resume`];
  for (const { code, message, about } of unfinishedReasons(node)) if (code === 'stalled') yield [code, message, about];
  if (peers.length === 0)
    yield ['no-peers', 'There are no peers yet. Add one with "dibs invite", "dibs join" or "dibs peer add --folder".'];
  if (!isKitSaved(node)) {
    const problem = kit
      ? 'The recovery kit names no peer that can still be reached'
      : 'No recovery kit has been saved, and without one nothing can be recovered';
    yield ['kit', `${problem}. ${peers.length === 0 ? 'Once you have a peer, run' : 'Run'}: dibs kit --out FILE`];
  } else if (weakKitOf(node, assessment.canLose)?.isStale) {
    yield ['kit', 'The recovery kit names too few of the holders that there are now. Run: dibs kit --out FILE'];
  }
  for (const { name } of foldersOnOwnDisk(node)) {
    yield ['same-disk', `${name} is on the same disk as this node, and would be lost with it. Add a holder elsewhere.`];
  }
  for (const { url, problem } of node.finders.status()) if (problem) yield ['finder', problem, url];
  if (node.held.problem) yield ['held', node.held.problem];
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
  else if (holder?.record.isDisplaced && peer.kind === 'folder')
    yield [
      'peer-displaced',
      `The disk of ${peer.name} is there, but the backup on it is gone, so what it kept no longer counts. If it was moved: dibs peer edit ${shellWord(peer.name)} --folder DIR. If it was erased: ${remove}, and add it again.`,
    ];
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

async function drillAttention({ paths, env }: NodeWith<'env' | 'paths'>): Promise<Attention[]> {
  const failed = await readFailedDrill(paths, env.disk);
  if (!failed) return [];
  const when = failed.time === undefined ? '' : `, at ${formatDate(failed.time)},`;
  return [{ code: 'drill', message: `The last drill${when} failed: the kit did not bring every file back.` }];
}

/** What needs the user by the records on disk. It is read apart, so that all else can be judged at one instant. */
export async function recordedAttention(node: AttendedNode): Promise<Attention[]> {
  const ofJobs = (await jobTroubles(node)).map(({ code, message, about }) => ({ code, message, about }));
  return [...(await drillAttention(node)), ...ofJobs];
}

/** What needs the user, apart from what concerns one peer. */
export function attentionOf(
  node: AttendedNode,
  assessment: Assessment,
  recorded: Attention[],
  daemon: DaemonFacts | undefined,
): Attention[] {
  return [
    ...[...nodeAttention(node, assessment, daemon)].map(([code, message, about]) => ({ code, message, about })),
    ...recorded,
    ...sourceAttention(node),
    ...(daemon?.attention ?? []),
  ];
}

export function attentionOfPeers(node: NodeWith<'grid'>, peers: PeerStatus[], assessment: Assessment): Attention[] {
  return peers.flatMap((peer) =>
    [...peerAttention(node, peer, assessment)].map(([code, message]) => ({ code, message, about: peer.name })),
  );
}
