import { DAY, SECOND } from '../../src/base/clock.js';
import { groupBy } from '../../src/base/collections.js';
import { parseHeader } from '../../src/erasure/shard.js';
import { assess } from '../../src/status/protection.js';
import { addHolder, COMMANDS, saveKit } from './commands.js';
import { heal, removeGone } from './holder-steps.js';
import { parseHeldPath } from './holdings.js';
import { byAge } from './margin.js';
import { restore, takeOverIfStopped } from './recovery-steps.js';
import { rehearse } from './rehearsal.js';
import { short, Violation } from './violation.js';

/** Longer than spare shards, stray shards and deleted shards are each kept. */
const ROUND_MS = 31 * DAY;
const MOST_ROUNDS = 6;

/** The first thing that holders or the owner keep, and that the newest root has no use for. */
async function findLeak(world) {
  const { archive, holdings } = world.model;
  const peers = world.peers();
  const { head, catalog } = peers
    .flatMap((peer) => holdings.real(peer).roots)
    .sort(byAge)
    .at(-1);
  const shards = [];
  for (const peer of peers) {
    const files = [...holdings.filesOf(peer).keys()].map((path) => ({ path, ...parseHeldPath(path) }));
    const stray = files.find(({ shard, root }) => !shard && !root);
    if (stray) return `${peer.name} keeps ${stray.path}`;
    if (files.filter(({ root }) => root).length > 1) return `${peer.name} keeps replaced roots`;
    // Nothing shows whose shard it is once its header has rotted, and the owner deletes none that it does not know.
    const damaged = holdings.damagedAt(peer);
    const isNameless = (name) => {
      const header = parseHeader(archive.shards.get(name).bytes).bytes;
      return damaged.has(name) && !damaged.get(name).subarray(0, header.length).equals(header);
    };
    shards.push(
      ...files.flatMap(({ shard }) => (shard && !isNameless(shard) ? { ...archive.shards.get(shard), peer } : [])),
    );
  }
  const live = new Set();
  for (const snapshot of catalog.snapshots.values())
    for (const chunk of (await archive.contentsOf(snapshot)).chunks)
      for (const pack of catalog.places.get(chunk)) live.add(pack);
  for (const [pack, all] of groupBy(shards, ({ layout }) => layout.pack)) {
    const where = all.map(({ peer, layout, index }) => `${peer.name}:${layout.k}+${layout.m}.${index}`).join(' ');
    if (!live.has(pack) && !head.catalog.includes(pack)) return `no snapshot needs pack ${short(pack)} (${where})`;
    if (all.length > all[0].layout.k + all[0].layout.m) return `pack ${short(pack)} has spare shards (${where})`;
  }
  const [queued] = ['outbox', 'inbox'].flatMap((box) => [...world.owner.drive.filesBelow(box).keys()]);
  return queued && `the owner keeps ${queued}`;
}

async function mendEverything(world) {
  const { owner, holders } = world;
  world.model.countTroubled();
  for (const machine of [owner, ...holders]) machine.clockErrorMs = 0;
  world.model.contacts.noteClockSet();
  // Whatever a wrong clock dated ahead is in the past once the world has caught up with it.
  world.timeline.skip(world.furthestAheadMs);
  // A copy of the owner may have given a friend its own address. If that friend has moved, only a telephone helps.
  if (world.copies.length > 0) for (const holder of holders) if (holder.hasMoved) holder.ownerAddress = undefined;
  await heal(world, 1);
  // Such a copy also holds an old root of each friend's own backup, which may have made that friend stand down.
  for (const holder of holders.filter(({ node }) => node?.grid.conflict))
    await world.attempt(holder.call('resume', { takeOver: true, keep: 'this' }), holder);
  await takeOverIfStopped(world);
  await removeGone(world);
  if (world.peers().length === 0) await addHolder(world);
  for (const holder of world.peers().filter(({ isFolder }) => !isFolder)) {
    holder.quotaBytes = 1e9;
    await world.attempt(holder.call('peerEdit', { peer: owner.id, giveBytes: holder.quotaBytes }), holder);
  }
  await world.runFor(21 * SECOND);
}

async function lookAfterBackup(world) {
  const { owner, model } = world;
  await takeOverIfStopped(world);
  await removeGone(world);
  const status = await world.attempt(owner.call('status'));
  if (status.result?.attention.some(({ code }) => code === 'peer-retiring' || code === 'no-peers'))
    await addHolder(world);
  await world.attempt(COMMANDS.audit(world, true));
  await world.attempt(COMMANDS.repair(world));
  const damaged = (await world.attempt(assess(owner.node))).result?.damage.snapshots ?? [];
  for (const id of damaged) model.removed.add(id);
  if (damaged.length > 0) await world.attempt(owner.call('changeSnapshots', { snapshots: damaged, action: 'remove' }));
  // A backup that was cancelled, or has failed, is left to expire. One that has no such date is finished, as `status` says.
  const { protection, backups = [] } = (await world.check()) ?? {};
  if (protection === 'none' || backups.some(({ keptUntil }) => keptUntil === null)) {
    await world.attempt(COMMANDS.backup(world));
    // It may take up packs that it stored before, and that no repair has looked at, since nothing needed them.
    await world.attempt(COMMANDS.repair(world));
  }
  await world.attempt(COMMANDS.prune(world));
}

/** With holders at two sites or more, any one site can go. */
export async function loseSite(world, site) {
  if (new Set(world.peers().map((holder) => holder.site)).size < 2) return;
  const { latestSnapshot: snapshot } = await world.check();
  // This is about the shards, so the recovery is told where the holders are.
  await rehearse(world, { site, holders: 0, snapshot, isToldWhere: true }, 'any site');
}

/**
 * The end of every seed. All faults stop, and the user follows the advice of `status`. Within months the backup must
 * be protected and survive the loss of any site, every snapshot must restore, and nothing else may be left on any disk,
 * line or clock.
 */
export async function calm(world) {
  await mendEverything(world);
  let report;
  for (let round = 1; ; round++) {
    await lookAfterBackup(world);
    report = await world.check();
    const isProtected = report?.protection === 'protected';
    const problem = isProtected ? await findLeak(world) : `the backup is still ${report?.protection}`;
    if (!problem) break;
    if (round === MOST_ROUNDS) throw new Violation(isProtected ? 'no leak' : 'heals', problem);
    world.timeline.skip(ROUND_MS);
  }
  await saveKit(world);
  await loseSite(world, world.random.pick(world.peers()).site);
  for (const id of report.history) await restore(world, id);
  for (const machine of [world.owner, ...world.holders, ...world.strangers])
    if (machine.node) await world.switchOff(machine);
}
