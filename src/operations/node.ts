import { formatDate } from '../base/dates.js';
import { DibsError } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import type { Head } from '../base/pack-store.js';
import { NewerFormat } from '../base/records.js';
import { listed, plural } from '../base/text.js';
import { SETTINGS } from '../config/settings.js';
import { isProtected } from '../crypto/key-file.js';
import type { Conflict } from '../grid/publisher.js';
import { compareRoots } from '../grid/root.js';
import { surveyRoots } from '../grid/survey-roots.js';
import { formatKit, peersForKit, waysTo } from '../node/kit.js';
import type { DibsNode } from '../node/node.js';
import { unreviewedCommands } from '../node/unreviewed-commands.js';
import { addPeer } from '../peer/contracts/contracts.js';
import { type Status, statusOf } from '../status/status.js';
import { type Call, type Context, holderWaitOf } from './call.js';

/** A daemon knows how things stand. Without one, ask the holders first. */
export async function lookAround({ node, daemon }: Context, call: Call): Promise<void> {
  if (daemon) return;
  await node.goOnline();
  await node.grid.refresh(call.signal);
  await node.loadCatalog(holderWaitOf(call, 0)).catch((error: unknown) => {
    // `status` itself says that the catalog is not whole.
    if (!(error instanceof DibsError) || call.signal.aborted) throw error;
  });
}

export async function status(context: Context, _: object, call: Call): Promise<Status> {
  await lookAround(context, call);
  return statusOf(context.node, context.daemon?.facts());
}

export function hello({ node, daemon }: Context): Promise<{
  daemon: boolean;
  pid: number;
  addresses: string[];
  keyIsProtected: boolean;
  publicKey: string;
}> {
  const publicKey = node.identity.key.toPublic().armor();
  return Promise.resolve({
    daemon: !!daemon,
    pid: process.pid,
    addresses: node.addresses,
    keyIsProtected: isProtected(node.key.stored),
    publicKey,
  });
}

export function stop({ daemon }: Context): Promise<void> {
  daemon?.stop();
  return Promise.resolve();
}

export async function reloadConfig({ node }: Context): Promise<{ problem?: string }> {
  await node.reloadConfig();
  return { problem: node.configProblem };
}

/** The caller saves the text, and then tells `kitSaved` the `ways`. */
export async function kit(
  { node }: Context,
  { passphrase }: { passphrase?: string },
): Promise<{ text: string; fingerprint: string; peers: string[]; ways: string[] }> {
  const { identity, config } = node;
  const peers = peersForKit(
    node.contracts.value.peers.filter(({ id }) => !node.grid.inventory.roster.get(id)?.record.dismissed),
  );
  const listen = String(config.written.listen ?? SETTINGS.listen.fallback);
  const contents = {
    identity,
    name: node.state.value.name,
    listen,
    peers,
    finders: node.settings.finders,
    protect: isProtected(node.key.stored),
    passphrase,
    now: node.env.clock.now(),
  };
  return {
    text: await formatKit(contents),
    fingerprint: identity.fingerprint,
    peers: peers.map(({ name }) => name),
    ways: waysTo(peers, node.kitRoutes),
  };
}

export function kitSaved({ node }: Context, { ways }: { ways: string[] }): Promise<void> {
  return node.state.update((file) => void (file.kit = ways.length > 0 ? ways : file.kit));
}

/** Carries on from the other copy's newest root, so that nothing that it reported safe is lost. */
async function takeOver(node: DibsNode, call: Call): Promise<void> {
  const { grid, identity } = node;
  const { publisher } = grid;
  await node.goOnline();
  await grid.refresh(call.signal);
  const { couriers } = grid;
  const surveys = await Promise.allSettled(
    couriers.map(({ holder }) => surveyRoots(holder, identity, undefined, call.signal)),
  );
  for (const survey of surveys)
    if (survey.status === 'rejected' && survey.reason instanceof NewerFormat) throw survey.reason;
  const roots = surveys
    .flatMap((survey) => (survey.status === 'fulfilled' ? (survey.value.newest ?? []) : []))
    .sort(compareRoots);
  const newest = roots.findLast((root) => !publisher.isOurs(root));
  if (!newest) {
    const answered = couriers.flatMap(({ id }, at) => (surveys[at]!.status === 'fulfilled' ? id : []));
    const silent = grid.inventory.roster.members.filter(
      ({ id, record }) => !record.dismissed && !answered.includes(id),
    );
    // The holder that had it has left or lost it, so there is nothing to carry on from.
    if (silent.length === 0) return publisher.standUp();
    throw new DibsError(
      `No holder with the other copy's root answers. Try again with ${listed(silent.map(({ name }) => name))} online, ` +
        'or drop those that are gone for good with: dibs peer remove NAME',
    );
  }
  if (
    !newest.node.secret.equals(await identity.open(Buffer.from(node.state.value.secret, 'base64'), node.paths.node))
  ) {
    throw new DibsError(
      'The holders have another backup under this key, and taking over would bury it.\nGet it with "dibs recover" in a new DIBS_DIR, or make this node with a new key.',
    );
  }
  await node.contracts.update((draft) => {
    for (const peer of newest.node.peers) if (!draft.peers.some(({ id }) => id === peer.id)) addPeer(draft, peer);
  });
  // What this copy meant to delete, the other may need; and what the other deleted, this one may have to undelete.
  const prepare = async (): Promise<void> => {
    const { map, roster } = grid.inventory;
    for (const placement of [...map.needingCleanUp()]) map.change(placement, { doomedAt: undefined });
    for (const { record } of roster.members) Object.assign(record, { reconciled: false, rootSeq: -1 });
    await roster.save();
    await map.save(true);
    await node.repository.catalog.expect(newest.head);
    await node.repository.catalog.follow(newest.head);
  };
  // The adopted head must outrank this copy's own, if that got as far as a holder.
  const adopted =
    newest === roots.at(-1) ? newest : { ...newest, headSeq: Math.max(...roots.map(({ seq }) => seq)) + 1 };
  const before = node.repository.catalog.snapshots;
  const highestSeq = Math.max(...roots.map(({ seq }) => seq));
  await node.repository.headLock.run(() => publisher.takeOver(adopted, highestSeq, prepare), call.signal);
  await node.prepareToWrite(holderWaitOf(call));
  const kept = new Set(node.repository.catalog.snapshots.map(({ id }) => id));
  const dropped = before.flatMap(({ id, time }) => (kept.has(id) ? [] : `${id.slice(0, 8)} of ${formatDate(time)}`));
  if (dropped.length === 0) return;
  call.notice(
    `The other copy's history lacks ${plural(dropped.length, 'snapshot')} that this one had: ${listed(dropped)}. Back up again now.`,
  );
}

/** @param params `reviewed` is what `commandsToReview` gave, once the user has agreed to it. */
export async function resume(
  { node }: Context,
  params: { takeOver?: boolean; reviewed?: string[] },
  call: Call,
): Promise<{ resumed: boolean; tookOver: boolean }> {
  const { grid } = node;
  const checkReviewed = (): void => {
    if (unreviewedCommands(node).some((line) => !params.reviewed?.includes(line)))
      throw new DibsError('The recovered settings have commands that you have not seen yet. Run: dibs resume');
  };
  checkReviewed();
  await node.goOnline();
  await grid.refresh(call.signal);
  const tookOver = !!grid.publisher.conflict && !!params.takeOver;
  await (tookOver ? takeOver(node, call) : node.prepareToWrite(holderWaitOf(call)));
  checkReviewed();
  const resumed = node.state.value.paused;
  await node.state.update((file) => void (file.paused = false));
  await grid.flush(call.signal);
  return { resumed, tookOver };
}

export interface Inspection {
  /** The newest root, and which each holder has. */
  root: { seq?: number; id?: string; holders: Record<string, number> };
  head: Head;
  unpublishedHeads: number;
  conflict?: Conflict;
  packs: {
    id: string;
    kind: string;
    bytes: number;
    layout: string;
    k: number;
    m: number;
    toBeDeleted: boolean;
    shards: { index: number; holder: string; state: string }[];
    outbox: number[];
  }[];
}

/** Roots, packs and shards, for the curious and for bug reports. */
export async function inspect(context: Context, _: object, call: Call): Promise<Inspection> {
  await lookAround(context, call);
  const { grid, repository } = context.node;
  const { map, roster, outbox } = grid.inventory;
  const { written, queue, conflict } = grid.publisher.state.value;
  const nameOf = (id: HolderId): string => roster.get(id)?.name ?? id;
  return {
    root: {
      ...written.at(-1),
      holders: Object.fromEntries(roster.members.map(({ name, record }) => [name, record.rootSeq])),
    },
    head: grid.head,
    unpublishedHeads: queue.length,
    conflict,
    packs: [...map.all()].map(({ id, pack, packBytes, k, m, copies, doomedAt }) => ({
      id: pack,
      kind: repository.catalog.kindOf(pack) ?? 'unneeded',
      bytes: packBytes,
      layout: id,
      k,
      m,
      toBeDeleted: doomedAt !== undefined,
      shards: copies.map(({ holder, index, state }) => ({ index, holder: nameOf(holder), state })),
      outbox: outbox.indexesOf(id),
    })),
  };
}

/** Writes a pack as it is sealed, which GnuPG opens. */
export async function sealedPack({ node }: Context, params: { pack: string }, call: Call): Promise<void> {
  await node.loadCatalog(holderWaitOf(call));
  const found = node.repository.catalog.needed().filter((id) => id.startsWith(params.pack.trim().toLowerCase()));
  if (found.length !== 1)
    throw new DibsError(`${found.length} packs start with ${params.pack}. List them with: dibs inspect`);
  await node.goOnline();
  await call.write(await node.grid.get(found[0]!, { signal: call.signal }));
}
