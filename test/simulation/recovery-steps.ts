import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { SECOND } from '../../src/base/clock.js';
import { parseKit } from '../../src/node/kit.js';
import { recover } from '../../src/recovery/recover.js';
import { outcomeOf } from './commands.js';
import { heal } from './holder-steps.js';
import { newCall } from './machine.js';
import { readFiles, Sources, treeOf } from './sources.js';
import { short, Violation } from './violation.js';

/** More was lost than any promise covers, and no recovery finds the backup. The seed ends here. */
export class BeyondRecovery extends Error {}

/** Whatever a restore writes is exact, and it writes everything unless it says otherwise. */
function checkFiles({ model, totals }, id, { to, failedCount }) {
  const [found, saved] = [treeOf(readFiles(join(to, 'autoBackup'))), model.saved.get(id)];
  rmSync(to, { recursive: true, force: true });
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

async function runRecover(world, machine, filesOnly) {
  const kit = { ...(await parseKit(Buffer.from(world.kit), 'The kit')), key: machine.key };
  const options = { ...machine.boot(), kit, addresses: [], folders: [], to: world.newFolder(), filesOnly };
  const work = await world.attempt(recover(options, newCall()), machine);
  machine.kill();
  await world.model.readNewRoots();
  for (const id of work.result?.snapshots ?? []) checkFiles(world, id, work.result);
  return work;
}

/** Histories are not merged: once the user goes on with another one, what only the former had is given up. */
function followHistory({ model }, machine, root) {
  const owed = model.writers.isRival(root) ? [] : model.owed();
  for (const id of model.promises.keys()) if (!owed.includes(id)) model.promises.delete(id);
  for (const id of model.pinned) if (!root.head.pins[id]) model.pinned.delete(id);
  model.writers.putInCharge(machine, root);
}

/** The owner's machine is gone, and the user recovers on a new one. */
export async function loseOwner(world) {
  const { model, random, owner: former } = world;
  // A recovery goes by those who answer.
  for (const holder of model.troubled()) model.countAsLost(holder);
  former.cutPower();
  if (random.chance(0.5)) world.replaced.push(former);
  await world.check();

  const heir = world.newOwnerMachine('heir');
  model.writers.welcome(heir);
  let work = await runRecover(world, heir, false);
  for (let tries = 0; work.error && tries < 2; tries++) {
    await heal(world, 1);
    work = await runRecover(world, heir, false);
  }
  if (work.error && model.owed().length > 0)
    throw new Violation('comes back', `snapshots were protected, and recover fails: ${work.error.message}`);
  if (work.error) throw new BeyondRecovery(work.error.message);

  followHistory(world, heir, model.writers.rootAdoptedBy(heir));
  world.owner = heir;
  model.forgetAbsences();
  model.forgetMeetings();
  model.holdings.hideAll();
  world.totals.recoveries++;
  world.sources.moveTo(heir.paths.watched);
  const owed = model.owed();
  await world.switchOn(heir);
  await world.runFor(world.holders.some(({ isPassive }) => isPassive) ? 21 * SECOND : SECOND);
  for (const id of owed) await restore(world, id);
  return `${heir.name} has ${work.result.history} snapshots, ${owed.length} of them owed; ${await takeOverIfStopped(world)}`;
}

/** The user does what `status` advises when the node does not write. */
export async function takeOverIfStopped(world) {
  const { owner, model } = world;
  const before = owner.drive.at('writer.json');
  const hasConflict = (bytes) => bytes?.includes('"conflict"');
  let work = await world.attempt(
    owner
      .call('resume', { takeOver: true, keep: 'other' })
      .then(({ tookOver }) => (tookOver ? 'took over' : 'resumed')),
  );
  await model.readNewRoots();
  if (work.result === 'took over' || (hasConflict(before) && !hasConflict(owner.drive.at('writer.json')))) {
    model.promises.clear();
    model.pinned.clear();
    model.holdings.hideAll();
    model.writers.inheritUpTo(JSON.parse(owner.drive.at('writer.json')).replacedSeq);
  }
  if (/accept-loss/.test(work.error?.message)) {
    model.archive.hasPhantoms = true;
    work = await world.attempt(owner.call('repair', { acceptLoss: true }).then(() => 'accepted a loss'));
  }
  return outcomeOf(work);
}

/** A machine that was replaced by `recover` turns up, and its user backs up and prunes as if nothing had happened. */
async function formerOwnerReturns(world) {
  const former = world.random.pick(world.replaced);
  if (!former) return 'there is none';
  const sources = new Sources(world.random);
  sources.moveTo(former.paths.watched);
  sources.edit();
  await world.switchOn(former);
  const outcomes = [];
  for (const method of ['backup', 'prune'])
    outcomes.push(
      outcomeOf(
        await world.attempt(
          former.call(method).then(() => method),
          former,
        ),
      ),
    );
  await world.switchOff(former);
  return `${former.name}: ${outcomes.join('; ')}`;
}

/** `recover --files-only` on a borrowed machine, beside the running owner. */
async function recoverElsewhere(world) {
  const { result, error } = await runRecover(world, world.newOwnerMachine('guest'), true);
  return error ? outcomeOf({ error }) : `${result.failedCount} files are missing`;
}

async function restoreAny(world) {
  const id = world.random.pick([...world.model.promises.keys()]);
  return id ? restore(world, id) : 'there is none';
}

/** Getting files back: `[weight, step]` by name. */
export const RECOVERY_STEPS = {
  restore: [3, restoreAny],
  'recover elsewhere': [0.7, recoverElsewhere],
  'owner is lost': [2.5, loseOwner],
  'former owner returns': [2, formerOwnerReturns],
};
