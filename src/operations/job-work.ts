import { filterSnapshots, newestOfEachSet, selectSnapshot, STDIN_JOB } from '../backup/format/snapshot.js';
import { DibsError } from '../base/errors.js';
import { listed, plural } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { Job } from '../jobs/job.js';
import type { Result, Work } from '../jobs/run-job.js';
import type { DibsNode } from '../node/node.js';
import { snapshotsOf } from './browse.js';
import { type Call, holderWaitOf } from './call.js';
import { compareWithDisk, verify } from './restore.js';
import { audit } from './upkeep.js';
import { planOf } from './work/job-backup.js';
import { pruneNode } from './work/prune-node.js';
import { sendBackup, type SendOptions } from './work/send-backup.js';

type Run = Parameters<Work>[1];
/** Whoever waits for the run. */
type Onlooker = Pick<Call, 'progress'> | undefined;

/** So many paths go into a job's log. */
const LOGGED_PATHS = 100;

/** Lets a job make the calls that commands make, with its log in place of a terminal. */
function callOf({ signal, note }: Run, onlooker: Onlooker): Call {
  const refuse = (): never => {
    throw new DibsError('A job has no input or output.');
  };
  const progress: Call['progress'] = (each) => onlooker?.progress(each);
  return { signal, notice: note, progress, item: refuse, write: refuse, input: refuse };
}

export async function backupWork(
  node: DibsNode,
  job: Job,
  run: Run,
  given: SendOptions,
  onlooker: Onlooker,
): ReturnType<typeof sendBackup> {
  const { sources, options } = await planOf(node, job, given);
  const full = run.level === 'full';
  const sent = await sendBackup(node, sources, { ...given, ...options, full }, callOf(run, onlooker));
  const { problems, pinned, summary } = sent.json;
  for (const { outcome, path, reason } of problems.slice(0, LOGGED_PATHS)) run.note(`${outcome}: ${path}: ${reason}`);
  if (pinned) run.note(`Snapshot ${pinned.snapshot.slice(0, 8)} is now pinned, because ${pinned.reason}.`);
  run.note(summary);
  return sent;
}

async function verifyStored(node: DibsNode, job: Job, level: 'catalog' | 'data', call: Call): Promise<Result> {
  const result = await verify({ node }, { job: job.verifyJob, level }, call);
  const { ok, snapshots, bytes, damagedSnapshots, damagedFiles, badShards, needs } = result;
  for (const { path } of damagedFiles.slice(0, LOGGED_PATHS)) call.notice(`Cannot be brought back: ${path}`);
  if (!ok) {
    const what = damagedSnapshots.length > 0 ? plural(damagedSnapshots.length, 'snapshot') : 'The catalog';
    const silent = needs.length > 0 ? ` No answer from ${listed(needs)}.` : '';
    return { outcome: 'failed', message: `${what} cannot be restored whole now.${silent}`, bytes };
  }
  const passed = `${level === 'data' ? 'Every byte came back' : 'The catalog is whole'}: ${plural(snapshots, 'snapshot')}.`;
  if (badShards === 0) return { outcome: 'ok', message: passed, bytes };
  return { outcome: 'partial', message: `${passed} ${plural(badShards, 'shard')} turned out bad or missing.`, bytes };
}

/** Compares the newest snapshot of each source set. */
async function verifyDisk(node: DibsNode, job: Job, call: Call): Promise<Result> {
  const all = (await snapshotsOf(node, call)).filter((each) => each.job !== STDIN_JOB);
  selectSnapshot(all, { job: job.verifyJob });
  let [files, bytes, faults] = [0, 0, 0];
  for (const snapshot of newestOfEachSet(filterSnapshots(all, { job: job.verifyJob }))) {
    const { differences, differenceCount, problems } = await compareWithDisk({ node }, { snapshot: snapshot.id }, call);
    for (const { change, path } of differences.slice(0, LOGGED_PATHS)) call.notice(`${change}: ${path}`);
    for (const { path, reason } of problems.slice(0, LOGGED_PATHS)) call.notice(`unchecked: ${path}: ${reason}`);
    files += snapshot.files;
    bytes += snapshot.bytes;
    faults += differenceCount + problems.length;
  }
  if (faults === 0) return { outcome: 'ok', message: 'The files on disk match the backup.', files, bytes };
  return { outcome: 'failed', message: `The disk differs from the backup in ${plural(faults, 'path')}.`, files, bytes };
}

async function auditHolders(node: DibsNode, all: boolean, call: Call): Promise<Result> {
  const { holders, protection, summary } = await audit({ node }, { all }, call);
  const names = (wanted: string): string[] => holders.flatMap(({ name, outcome }) => (outcome === wanted ? name : []));
  const [passed, failed, offline] = [names('passed'), names('failed'), names('offline')];
  const message = [
    failed.length > 0 && `${listed(failed)} failed the audit.`,
    offline.length > 0 && `No answer from ${listed(offline)}.`,
    `${plural(passed.length, 'holder')} passed.`,
    protection === 'lost' && summary,
  ];
  const isBad = failed.length > 0 || passed.length === 0 || protection === 'lost';
  return {
    outcome: isBad ? 'failed' : offline.length > 0 ? 'partial' : 'ok',
    message: message.filter(Boolean).join(' '),
    bytes: holders.reduce((total, { bytes }) => total + bytes, 0),
  };
}

async function pruneBackup(node: DibsNode, call: Call): Promise<Result> {
  if (node.state.value.paused) throw new DibsError('Retention is paused after the recovery, until: dibs resume');
  const { decisions, freedBytes, postponed } = await pruneNode(node, { ...holderWaitOf(call), keepUnfinished: true });
  await node.grid.flush(call.signal);
  const removed = plural(decisions.filter(({ reasons }) => reasons.length === 0).length, 'snapshot');
  const message = `Removed ${removed}, which frees about ${formatSize(freedBytes)}.`;
  if (!postponed) return { outcome: 'ok', message, bytes: freedBytes };
  return { outcome: 'partial', message: `${message} The rest has to wait, because ${postponed}.` };
}

async function perform(node: DibsNode, job: Job, run: Run, onlooker: Onlooker): Promise<Result> {
  const call = callOf(run, onlooker);
  switch (job.task) {
    case 'backup':
      return (await backupWork(node, job, run, {}, onlooker)).outcome;
    case 'verify':
      if (run.level === 'disk') return verifyDisk(node, job, call);
      return verifyStored(node, job, run.level === 'data' ? 'data' : 'catalog', call);
    case 'audit':
      return auditHolders(node, run.level === 'all', call);
    case 'prune':
      return pruneBackup(node, call);
    case 'none':
      return { outcome: 'ok', message: 'It has only its commands.' };
  }
}

/** What each kind of job does on this node. */
export function workOf(node: DibsNode, onlooker?: Onlooker): Work {
  return (job, run) =>
    perform(node, job, run, onlooker).catch(async (err: unknown) => {
      if (!(err instanceof DibsError)) node.env.log.error({ err, job: job.name }, 'The work of a job failed');
      await node.noteFailure(err);
      throw err;
    });
}
