import type { Snapshot } from '../backup/format/snapshot.js';
import { formatDate } from '../base/dates.js';
import { DibsError } from '../base/errors.js';
import type { Head } from '../base/pack-store.js';
import { listed, plural } from '../base/text.js';
import { SETTINGS } from '../config/settings.js';
import { isProtected } from '../crypto/key-file.js';
import type { TakeOverHooks } from '../grid/grid.js';
import type { Conflict } from '../grid/writer-file.js';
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
    node.contracts.value.peers.filter(({ id }) => !node.grid.view.holder(id)?.record.dismissed),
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

/** Puts this copy in charge, and tells the caller which of its own snapshots that has cost. */
async function takeOver(node: DibsNode, call: Call): Promise<void> {
  const { grid, repository, contracts } = node;
  await node.goOnline();
  await grid.refresh(call.signal);
  let before: Snapshot[] = [];
  const hooks: TakeOverHooks = {
    secret: await node.openSecret(),
    addPeers: (peers) =>
      contracts.update((draft) => {
        for (const peer of peers) if (!draft.peers.some(({ id }) => id === peer.id)) addPeer(draft, peer);
      }),
    withHeadLocked(work) {
      before = repository.catalog.snapshots;
      return repository.headLock.run(work, call.signal);
    },
    async followHead(head) {
      await repository.catalog.expect(head);
      await repository.catalog.follow(head);
    },
  };
  if (!(await grid.takeOver(hooks, call.signal))) return;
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
  const tookOver = !!grid.conflict && !!params.takeOver;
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
  const { holders, publication } = grid.view;
  const names = new Map(holders.map(({ id, name }) => [id, name]));
  return {
    root: {
      ...publication.root,
      holders: Object.fromEntries(holders.map(({ name, record }) => [name, record.rootSeq])),
    },
    head: grid.head,
    unpublishedHeads: publication.unpublishedHeads,
    conflict: grid.conflict,
    packs: grid.view.layouts().map(({ id, pack, packBytes, k, m, copies, isToBeDeleted, queued }) => ({
      id: pack,
      kind: repository.catalog.kindOf(pack) ?? 'unneeded',
      bytes: packBytes,
      layout: id,
      k,
      m,
      toBeDeleted: isToBeDeleted,
      shards: copies.map(({ holder, index, state }) => ({ index, holder: names.get(holder) ?? holder, state })),
      outbox: queued,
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
