import { z } from 'zod';
import { ContentStream } from '../../backup/browse/content-stream.js';
import { findDamage } from '../../backup/browse/damage.js';
import { shownPath } from '../../backup/browse/typed-path.js';
import { unlessLost } from '../../backup/format/content.js';
import { newestOfEachSet, type Snapshot, STDIN_JOB, WATCHED } from '../../backup/format/snapshot.js';
import { sum } from '../../base/collections.js';
import { DibsError, Interrupted, messageOf } from '../../base/errors.js';
import { type JsonPath, jsonPath, rawOf, type RawPath } from '../../base/raw-path.js';
import { listed } from '../../base/text.js';
import { watchedFolderOf } from '../../config/folders.js';
import type { Paths } from '../../config/paths.js';
import { newestHead } from '../../grid/writer-file.js';
import { DamagedState } from '../../node/damaged-state.js';
import { noteFailedDrill, notePassedDrill } from '../../node/failed-drill.js';
import { readNodeFile } from '../../node/node-file.js';
import { DibsNode } from '../../node/node.js';
import { labelOf } from '../../node/running-backups.js';
import { openWriter } from '../../node/open-state.js';
import type { NodeWith } from '../../node/parts.js';
import { type Call, holderWaitOf } from '../../operations/call.js';
import { snapshotJson, type SnapshotJson } from '../../operations/json.js';
import { type Given, operation } from '../../operations/operation.js';
import { milliseconds } from '../../operations/params.js';
import { withCheckpoints } from '../../operations/work/choose-snapshots.js';
import type { Peer } from '../../peer/contracts/contracts.js';
import { loadRecoveredCatalog } from '../load-catalog.js';
import { burntFinderAdvice, howToReach, newerDoubt } from '../reach-advice.js';
import { rebuildNode } from '../rebuild-node.js';
import type { RebuildOptions, RecoveryContext } from '../recover-options.js';
import { silenceAfter, type SilenceJson } from '../silence.js';
import { sampleOf } from './sample.js';
import { type FileCheck, tryFile } from './try-file.js';
import { type WholeBackup, wholeBackup } from './whole-backup.js';
import { type Loss, lossOf } from './without.js';

/** `paths` is an empty temporary folder. */
interface DrillContext extends RecoveryContext {
  /** The node of this machine, if it has one. It is read to judge the outcome, and is told of a failure. */
  live: Paths;
}

const DRILL_PARAMS = {
  /** Files from each source set. Without it, all of them. */
  sample: z.int().min(1).optional(),
  /** For absent holders. With it, the drill listens at the node's address, if that is free, for those that call. */
  waitMs: milliseconds.optional(),
  /** Peers and sites to take for gone. */
  without: z.array(z.string()).optional(),
};

type DrillOptions = DrillContext & Given<typeof DRILL_PARAMS>;

export interface DrillJson extends SilenceJson {
  /** `doubtful`: all that was tried came back, but it may not be all that you count on. */
  verdict: 'passed' | 'doubtful' | 'failed';
  name: string;
  snapshots: SnapshotJson[];
  /** The files with content that the sample was drawn from. */
  filesInSnapshots: number;
  bytes: number;
  files: (JsonPath & { size: number; outcome: FileCheck; reason?: string })[];
  /** The first of the files, sampled or not, for which the holders that answered have too few shards. */
  unrecoverable: JsonPath[];
  /** Too few holders answered to be sure that these snapshots are the newest. */
  newerMayExist: boolean;
  doubts: string[];
  /** How to get an answer from the silent holders, if the verdict depends on them. */
  nextSteps: string[];
  /** Only if the drill was to do without something: the names given, and the holders that they stand for. */
  without?: { names: string[]; holders: string[] };
}

interface LiveFacts {
  fingerprint: string;
  snapshotSeq: number;
}

/**
 * What the live node knows, to compare the drill with. It is read before the holders are asked, so that a backup made
 * during the drill does not make them look out of date.
 */
async function liveFacts({ live, env }: DrillOptions): Promise<LiveFacts | DamagedState | undefined> {
  try {
    const node = await readNodeFile(live, env.disk);
    if (!node) return undefined;
    const writer = await openWriter(live, env, node);
    return { fingerprint: node.fingerprint, snapshotSeq: newestHead(writer.value).snapshotSeq };
  } catch (error) {
    // Whoever has a damaged node has good reason to try the kit, so that must not stop the drill.
    if (!(error instanceof DamagedState)) throw error;
    return error;
  }
}

async function trySample(
  node: NodeWith<'env' | 'repository' | 'settings'>,
  snapshots: Snapshot[],
  options: DrillOptions,
  call: Call,
): Promise<Pick<DrillJson, 'files' | 'filesInSnapshots' | 'bytes'>> {
  const watched = rawOf(watchedFolderOf({ paths: options.live, settings: node.settings }));
  node.env.workers.noteWatchedFolder?.(watched);
  const onDisk = ({ job }: Snapshot, path: RawPath): RawPath | undefined =>
    job === STDIN_JOB ? undefined : job === WATCHED ? watched + path.slice(WATCHED.length) : `/${path}`;
  const files: DrillJson['files'] = [];
  let filesInSnapshots = 0;
  let total = 0;
  let done = 0;
  const onBytes = (count: number): void => {
    done += count;
    call.progress({ label: 'Fetching', done, total });
  };
  for (const snapshot of snapshots) {
    await ContentStream.use(node.repository, holderWaitOf(call, options.waitMs ?? 0), async (stream) => {
      const sample = await sampleOf(snapshot, options.sample ?? Infinity, stream.read, node.env.random);
      filesInSnapshots += sample.of;
      total += sum(sample.files, ({ entry }) => entry.size);
      // A lost file is ignored here. It fails again when it is copied below, and is reported then.
      for (const { entry } of sample.files) await stream.planRead(entry.content).catch(unlessLost);
      for (const { path, entry } of sample.files) {
        const tried = await tryFile(stream, entry, onDisk(snapshot, path), { workers: node.env.workers, onBytes });
        files.push({ ...jsonPath(shownPath(path, snapshot.job)), size: entry.size, ...tried });
      }
    });
  }
  return { files, filesInSnapshots, bytes: done };
}

const searchOf = ({ waitMs = 0, ...options }: DrillOptions): RebuildOptions => ({
  ...options,
  waitMs,
  listen: waitMs > 0 ? undefined : 'none',
  addresses: [],
  folders: [],
  filesOnly: true,
});

/** What the outcome is judged by. */
interface Expected {
  live: LiveFacts | DamagedState | undefined;
  whole?: WholeBackup;
  loss?: Loss;
  /** Is called if a holder has given a damaged shard, however the drill ends. */
  onDamage?: () => void;
}

/**
 * Recovers as after a fire, from the kit and the holders alone, but as a guest that writes to no holder. It checks
 * that the newest snapshot of every source set has enough shards, and fetches a sample of its files.
 */
async function rehearse(
  options: DrillOptions,
  { live, whole, loss, onDamage }: Expected,
  call: Call,
): Promise<DrillJson> {
  const { kit, waitMs = 0 } = options;
  const found = await rebuildNode(searchOf(options), call);
  const node = await DibsNode.open({ ...options, guest: true }, kit.key);
  try {
    const { grid, repository } = node;
    await node.goOnline();
    await grid.refresh(call.signal);
    await loadRecoveredCatalog(node, holderWaitOf(call, waitMs));
    const snapshots = newestOfEachSet(withCheckpoints(repository));
    if (snapshots.length === 0)
      throw new DibsError('The kit leads to the holders, but they have no snapshot. Make one with: dibs backup');
    const tried = await trySample(node, snapshots, options, call);
    await grid.flush(call.signal);
    const damage = await findDamage(repository, snapshots, (pack) => grid.isUsable(pack), call.signal);

    const doubts: string[] = [];
    if (live instanceof DamagedState) doubts.push(live.message.replace('\n', ' '));
    else if (live && live.fingerprint !== kit.key.identity.fingerprint)
      doubts.push(`This is the kit of another node, and would not bring back the one in ${options.live.top}.`);
    else if (live && live.snapshotSeq > found.root.head.snapshotSeq)
      doubts.push('This machine has newer snapshots than the holders that answered. See: dibs status');
    if ((whole?.snapshotSeq ?? 0) > found.root.head.snapshotSeq)
      doubts.push('The holders that were left out have newer snapshots than the rest.');
    // A holder may have been renamed since this root was written.
    const isAmong = (peers: Peer[], name: string): boolean =>
      [...peers, ...found.peers].some((peer) => peer.name === name && peers.some(({ id }) => id === peer.id));
    const gone = loss?.holders ?? [];
    const excused = gone.filter((peer) => whole?.accountedFor.includes(peer));
    // The excused holders are as good as heard. Counted as silent, they would let one more absent holder cast a doubt.
    const unheard = found.witnesses.silent.filter((name) => !isAmong(excused, name));
    const heard = found.witnesses.heard + found.witnesses.silent.length - unheard.length;
    const witnesses = { ...found.witnesses, heard, silent: unheard };
    const silence = await silenceAfter({ ...found, witnesses }, node, call.signal);
    const { deadFinders, mayHaveNewer } = silence;
    const silent = silence.silent.filter((name) => !isAmong(gone, name));
    if (mayHaveNewer.length > 0) doubts.push(newerDoubt(mayHaveNewer));
    const partial = snapshots.filter(({ problems }) => problems > 0).map(({ id }) => id.slice(0, 8));
    if (partial.length > 0)
      doubts.push(`Some files could not be read for snapshot ${listed(partial)}. See: dibs status`);
    for (const checkpoint of snapshots.filter(({ isCheckpoint }) => isCheckpoint))
      doubts.push(`The backup of ${labelOf(checkpoint)} is not finished, so only a part of it would come back.`);
    if (tried.files.length === 0) doubts.push('The snapshots have no file with content, so none was fetched.');
    const hasFailed =
      damage.snapshots.length > 0 || tried.files.some(({ outcome }) => outcome === 'failed' || outcome === 'differs');
    const wanted = [...new Set([...(hasFailed ? silent : []), ...mayHaveNewer])];
    const reach = howToReach(wanted, node.contracts.value.peers, deadFinders, node.finders.leftOut());

    return {
      verdict: hasFailed ? 'failed' : doubts.length > 0 ? 'doubtful' : 'passed',
      name: node.state.value.name,
      snapshots: snapshots.map((snapshot) => snapshotJson(snapshot, grid.head)),
      ...tried,
      unrecoverable: damage.paths.map(jsonPath),
      silent,
      mayHaveNewer,
      deadFinders,
      newerMayExist: mayHaveNewer.length > 0,
      doubts,
      nextSteps: wanted.length > 0 ? [`${reach} Then run this again.`] : [],
    };
  } finally {
    const damaged = node.grid.view.holders.filter(({ record }) => record.shardsLost > 0).map(({ name }) => name);
    if (damaged.length > 0) {
      onDamage?.();
      call.notice(`Warning: shards at ${listed(damaged)} are damaged. To find them all: dibs audit --all`);
    }
    await node.close();
  }
}

function orNotice(call: Call, noting: Promise<void>): Promise<void> {
  return noting.catch((error: unknown) =>
    call.notice(`The outcome could not be noted for "dibs status": ${messageOf(error)}`),
  );
}

const noteFailure = ({ live, env }: DrillOptions, call: Call): Promise<void> =>
  orNotice(call, noteFailedDrill(live, env.disk, env.clock.now()));

/** A drill of this machine's own node with all its holders. A failure stays in the node's verdict until one passes. */
async function rehearseOwn(options: DrillOptions, live: LiveFacts, call: Call): Promise<DrillJson> {
  const { env, kit, waitMs } = options;
  let hasMetDamage = false;
  // A recovery would wait for peers that only call. A drill that fails without waiting for them proves nothing.
  const skipsCallers = !waitMs && kit.peers.some(({ addresses }) => addresses.length === 0);
  let result: DrillJson;
  try {
    result = await rehearse(options, { live, onDamage: () => (hasMetDamage = true) }, call);
  } catch (error) {
    const isFailure = error instanceof DibsError && !(error instanceof Interrupted);
    if (isFailure && !skipsCallers && live.snapshotSeq > 0) await noteFailure(options, call);
    throw error;
  }
  if (result.verdict === 'failed') {
    if (!skipsCallers || result.silent.length === 0) await noteFailure(options, call);
  } else if (!hasMetDamage) await orNotice(call, notePassedDrill(options.live, env.disk));
  return result;
}

/** A drill, with all holders or as if some were gone. */
export async function drill(options: DrillOptions, call: Call): Promise<DrillJson> {
  const live = await liveFacts(options);
  const isOwn = !(live instanceof DamagedState) && live?.fingerprint === options.kit.key.identity.fingerprint;
  if (!options.without?.length) return isOwn ? rehearseOwn(options, live, call) : rehearse(options, { live }, call);
  const whole = await wholeBackup(searchOf(options), isOwn ? options.live : undefined, call);
  const loss = lossOf(options.without, whole.peers);
  const without = { names: loss.names, holders: loss.holders.map(({ name }) => name) };
  const failure = `The drill failed without ${listed(loss.names)}.`;
  if (whole.peers.length > 0 && loss.holders.length === whole.peers.length)
    throw new DibsError(`${failure} No holder is left.\nAdd one at another site.`);
  // The verdict knows by itself if too little is elsewhere. It does not know of damage, so a failure from that is noted.
  let hasMetDamage = false;
  const onDamage = (): void => void (hasMetDamage = isOwn);
  try {
    const result = await rehearse({ ...options, leftOut: loss }, { live, whole, loss, onDamage }, call);
    if (result.verdict === 'failed' && hasMetDamage) await noteFailure(options, call);
    return { ...result, without };
  } catch (cause) {
    if (!(cause instanceof DibsError) || cause instanceof Interrupted) throw cause;
    if (hasMetDamage) await noteFailure(options, call);
    // The advice of a recovery would be to bring back what was left out.
    const advice = 'If the other holders are online, add one at another site, run "dibs repair", and save a new kit.';
    const burnt = options.kit.finders.filter((url) => loss.hasHost(new URL(url).hostname));
    const hasPeersLeft = whole.peers.some((peer) => peer.kind === 'node' && !loss.holders.includes(peer));
    const ofFinders = burnt.length > 0 && hasPeersLeft ? [burntFinderAdvice(burnt, 'your peers')] : [];
    throw new DibsError([`${failure} ${cause.message.split('\n')[0]}`, ...ofFinders, advice].join('\n'), { cause });
  }
}

/** What `dibs drill` does. */
export const fireDrill = operation({
  callers: ['command'],
  params: DRILL_PARAMS,
  run: (context: DrillContext, params, call) => drill({ ...context, ...params }, call),
  ending: ({ verdict }) => (({ passed: 'done', doubtful: 'partial', failed: 'failed' }) as const)[verdict],
});
