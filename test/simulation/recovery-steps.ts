import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { SECOND } from '../../src/base/clock.js';
import { parseKit } from '../../src/node/kit.js';
import { recover } from '../../src/recovery/recover.js';
import { checkVersions } from './checkpoints.js';
import { moveToSite, outcomeOf } from './commands.js';
import { destroyDevice, heal } from './holder-steps.js';
import { newCall } from './machine.js';
import { readFiles, treeOf } from './sources.js';
import { short, Violation } from './violation.js';

/** More was lost than any promise covers, and no recovery finds the backup. The seed ends here. */
export class BeyondRecovery extends Error {}

/** Whatever a restore writes is exact, and it writes everything unless it says otherwise. */
function checkFiles(world, id, { to, failedCount, checkpoints }) {
  const { model, totals } = world;
  const [found, saved] = [treeOf(readFiles(join(to, 'autoBackup'))), model.saved.get(id)];
  rmSync(to, { recursive: true, force: true });
  if (checkpoints?.includes(id)) checkVersions(world, id, found);
  if (saved === undefined) return;
  const isExact = failedCount === 0 ? found === saved : found.split('\n').every((line) => saved.includes(line));
  if (!isExact) throw new Violation('exact', `a restore of snapshot ${short(id)} wrote other files than were saved`);
  if (failedCount === 0) totals.restores++;
}

export async function restore(world, id) {
  const { owner, model } = world;
  const wasOwed = model.owed().includes(id);
  const work = await world.attempt(owner.call('restore', { snapshot: id, to: world.newFolder() }));
  await model.readNewRoots();
  if (work.result) checkFiles(world, id, work.result);
  const problem =
    work.error?.message ?? (work.result.failedCount > 0 && `${work.result.failedCount} files are missing`);
  // The daemon's prune may have dropped it a moment ago, and not have told any holder yet.
  const isDropped = /There is no snapshot/.test(problem) && model.mayGo(id);
  if (problem && wasOwed && model.owed().includes(id) && !isDropped && owner.drive.freeBytes === Infinity)
    throw new Violation('comes back', `snapshot ${short(id)} was protected, and does not restore: ${problem}`);
  return `${short(id)} ${problem || 'whole'}`;
}

/** The kit alone is tried in rehearsals. Here the user also says where the holders are, so that the seed can go on. */
async function runRecover(world, machine, more) {
  const kit = { ...(await parseKit(Buffer.from(world.kit), 'The kit')), key: machine.key };
  const isInKit = ({ address }) => kit.peers.some(({ addresses }) => addresses.includes(address));
  const living = world.peers().filter((holder) => !world.model.holdings.isGone(holder));
  const addresses = living.filter((holder) => !holder.isFolder && !isInKit(holder)).map(({ address }) => address);
  const folders = living.filter(({ device }) => device.pluggedInto === machine).map(({ path }) => path);
  const options = { ...machine.boot(), kit, addresses, folders, to: world.newFolder(), ...more };
  const work = await world.attempt(recover(options, newCall()), machine);
  machine.kill();
  await world.model.readNewRoots();
  for (const id of work.result?.snapshots ?? []) checkFiles(world, id, work.result);
  return work;
}

/** The owner's machine stops for good. Its own disk goes with it, and so may one that was plugged in. */
export function takeOwnerAway(world, keepsDisks) {
  const { model, random, owner } = world;
  model.countTroubled();
  owner.cutPower();
  for (const volume of world.volumes.filter(({ pluggedInto }) => pluggedInto === owner)) {
    if (volume.isInternal) destroyDevice(world, volume);
    else if (keepsDisks) volume.unplug(random);
  }
}

/**
 * The user recovers on a new machine, and goes on there.
 * @param at The date to go back to, given the new machine's clock.
 */
export async function succeedOwner(world, at = undefined) {
  const { model, owner: former } = world;
  const heir = world.newOwnerMachine('heir');
  for (const volume of world.volumes) if (volume.pluggedInto === former) volume.pluggedInto = heir;
  // A recovery goes by those who answer, and believes their lists.
  const isHeard = (holder) =>
    holder.isFolder ? holder.device.pluggedInto === heir : holder.isOn && world.network.canReach(heir, holder);
  for (const holder of world.peers()) if (!isHeard(holder) || holder.lie) model.promises.countAsLost(holder);
  const options = { filesOnly: false, listen: world.address, at: at?.(heir) };
  const work = await model.writers.whileSucceeding(heir, async () => {
    let attempt = await runRecover(world, heir, options);
    for (let tries = 0; attempt.error && tries < 2; tries++) {
      await heal(world, 1, heir);
      attempt = await runRecover(world, heir, options);
    }
    return attempt;
  });
  const owed = model.promises.owedWithout([]);
  if (work.error && owed.length > 0)
    throw new Violation('comes back', `snapshots were protected, and recover fails: ${work.error.message}`);
  if (work.error) throw new BeyondRecovery(work.error.message);

  // Histories are not merged: once the user goes on with another one, what only the former had is given up.
  const root = model.writers.rootAdoptedBy(heir);
  const kept = model.writers.isRival(root) ? [] : owed;
  for (const id of model.promises.snapshots) if (!kept.includes(id)) model.promises.drop(id);
  for (const id of model.pinned) if (!root.head.pins[id]) model.pinned.delete(id);
  model.writers.putInCharge(heir);
  world.owner = heir;
  model.noteLostNotes();
  world.totals.recoveries++;
  world.sources.moveTo(heir.paths.watched);
  await world.switchOn(heir);
  await restoreSites(world);
  await world.runFor(world.holders.some(({ isPassive }) => isPassive) ? 21 * SECOND : SECOND);
  return { heir, history: work.result.history, kept };
}

/** The root that a machine carries on from may be older than the last time that the user said where a holder is. */
async function restoreSites(world) {
  const { peers } = JSON.parse(world.owner.drive.at('peers.json'));
  const siteOf = ({ id, name }) => peers.find((peer) => peer.id === id).site ?? name;
  for (const holder of world.peers())
    if (siteOf(holder) !== holder.site) await moveToSite(world, holder.device, holder.site);
}

export async function restoreAndResume(world, { heir, history, kept }) {
  for (const id of kept) await restore(world, id);
  return `${heir.name} has ${history} snapshots, ${kept.length} of them owed; ${await takeOverIfStopped(world)}`;
}

/** The owner's machine is gone, and the user recovers on a new one. */
export async function loseOwner(
  world,
  { turnsUp = world.random.chance(0.5), keepsDisks = world.random.chance(0.3) } = {},
) {
  takeOwnerAway(world, keepsDisks);
  if (turnsUp) world.copies.push(world.owner);
  await world.check();
  return restoreAndResume(world, await succeedOwner(world));
}

/** Everything here is gone, and so is the address. Unless the seed is reckless, that waits for a verdict that allows it. */
async function burnHouse(world) {
  if (!world.plan.isReckless && !(await world.check())?.survivesFire) return 'is put out';
  const burnt = world.holders.filter(({ site, isDestroyed }) => site === 'here' && !isDestroyed);
  await world.model.holdings.suffer(burnt, () => {
    takeOwnerAway(world, false);
    for (const device of new Set(burnt.map((holder) => holder.device))) destroyDevice(world, device);
  });
  world.address = `${world.newName('home')}.test:6363`;
  return `with ${burnt.map(({ name }) => name).join(' ') || 'no holder'}; ${await restoreAndResume(world, await succeedOwner(world))}`;
}

/** The user does what `status` advises when the node does not write. */
export async function takeOverIfStopped(world, keep = 'other') {
  const { owner, model } = world;
  const before = owner.drive.at('writer.json');
  const hasConflict = (bytes) => bytes?.includes('"conflict"');
  const resume = () =>
    owner
      .call('resume', { takeOver: true, keep })
      .then(({ tookOver }) => (tookOver ? `took over, keeping ${keep}` : 'resumed'));
  // Once the user has chosen a history, what only the other one had is given up.
  const { isSuspended } = model;
  model.isSuspended = true;
  let work = await model.writers.whileSucceeding(owner, () => world.attempt(resume()));
  model.isSuspended = isSuspended;
  await model.readNewRoots();
  if (work.result?.startsWith('took over') || (hasConflict(before) && !hasConflict(owner.drive.at('writer.json')))) {
    model.promises.clear();
    model.pinned.clear();
    model.noteLostNotes(true);
    await restoreSites(world);
  }
  // A root that was on its way may have arrived meanwhile.
  if (!isSuspended) model.noteRetention();
  if (/accept-loss/.test(work.error?.message)) {
    await model.acceptLoss();
    work = await world.attempt(owner.call('repair', { acceptLoss: true }).then(() => 'accepted a loss'));
  }
  return outcomeOf(work);
}

/** `recover --files-only` on a borrowed machine, beside the running owner. */
async function recoverElsewhere(world) {
  const { result, error } = await runRecover(world, world.newOwnerMachine('guest'), { filesOnly: true });
  return error ? outcomeOf({ error }) : `${result.failedCount} files are missing`;
}

async function restoreAny(world) {
  const id = world.random.pick(world.model.promises.snapshots);
  return id ? restore(world, id) : 'there is none';
}

/** Getting files back: `[weight, step]` by name. */
export const RECOVERY_STEPS = {
  restore: [3, restoreAny],
  'recover elsewhere': [0.7, recoverElsewhere],
  'owner is lost': [2.5, loseOwner],
  'house burns': [1, burnHouse],
};
