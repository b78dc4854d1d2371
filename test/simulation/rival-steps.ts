import { DAY, HOUR, MINUTE, SECOND } from '../../src/base/clock.js';
import { outcomeOf } from './commands.js';
import { parseHeldPath } from './holdings.js';
import { START_DATE } from './machine.js';
import { restoreAndResume, succeedOwner, takeOwnerAway } from './recovery-steps.js';
import { Sources } from './sources.js';
import { short, Violation } from './violation.js';

const DELAYS_MS = { '14d': 14 * DAY, '1h': HOUR, '0s': 0 };

/**
 * Gives a machine files of its own. Returns a function that changes them, and backs them up.
 * @param versions Collects what is saved there.
 */
function backupsOn(world, machine, versions = new Set()) {
  const sources = Object.assign(new Sources(world.random), { versions });
  sources.moveTo(machine.paths.watched);
  return () => {
    sources.edit();
    return world.attempt(
      machine.call('backup').then(() => 'backup'),
      machine,
    );
  };
}

/** The state folder is copied to another machine, which stays off for now. */
function cloneOwner(world) {
  const clone = Object.assign(world.newOwnerMachine('clone'), { drive: world.owner.drive.copy() });
  world.model.writers.noteClone(world.owner, clone);
  world.copies.push(clone);
  return clone.name;
}

/**
 * A former machine or a clone turns up, and its user backs up and prunes as if nothing had happened.
 * @param alone It first makes so many backups with no line, to the disks that the owner does not have.
 */
async function copyTurnsUp(world, alone = world.random.pick([0, 0, 2, 10])) {
  const copy = world.random.pick(world.copies);
  if (!copy) return 'there is none';
  const volumes = world.volumes.filter(({ pluggedInto, isDestroyed }) => !pluggedInto && !isDestroyed);
  // The user may go on with this copy's history. A thief's files, though, must never turn up.
  const backUp = backupsOn(world, copy, world.sources.versions);
  const outcomes = [];
  await world.model.holdings.suffer(world.holders, async () => {
    for (const volume of volumes) volume.pluggedInto = copy;
    copy.isOffline = alone > 0 && volumes.length > 0;
    await world.switchOn(copy);
    for (let count = 0; copy.isOffline && count < alone; count++) await backUp();
    copy.isOffline = false;
    outcomes.push(outcomeOf(await backUp()));
    outcomes.push(
      outcomeOf(
        await world.attempt(
          copy.call('prune').then(() => 'prune'),
          copy,
        ),
      ),
    );
    await world.switchOff(copy);
    for (const volume of volumes) volume.unplug(world.random);
  });
  return `${copy.name}, after ${volumes.length > 0 ? alone : 0} backups alone: ${outcomes.join('; ')}`;
}

/** With the owner's key, the thief stores other files, and has the holders delete all else. */
async function doHarm(world, thief) {
  const run = (method, params = {}) => world.attempt(thief.call(method, params), thief);
  await run('resume', { takeOver: true, keep: 'other' });
  const snapshots = ((await run('snapshots')).result ?? []).map(({ id }) => id);
  const backUp = backupsOn(world, thief);
  for (let count = world.random.between(1, 4); count > 0; count--) await backUp();
  await run('changeSnapshots', { snapshots, action: 'unpin' });
  await run('changeSnapshots', { snapshots, action: 'remove', force: true });
  return outcomeOf(
    await world.attempt(
      thief.call('prune', { force: true }).then(({ deletedPacks }) => `${deletedPacks} packs deleted`),
      thief,
    ),
  );
}

/**
 * `recover --at` can only go by the dates that holders have put on their roots. A root that a clock, since set back,
 * has dated after the theft cannot be told from one of the thief's, so it counts as lost at that holder.
 */
function countMisdatedRoots({ model, timeline }, holder) {
  const now = holder.isFolder ? START_DATE + timeline.elapsedMs : holder.now();
  for (const path of model.holdings.filesOf(holder).keys()) {
    const root = model.archive.roots.get(parseHeldPath(path).root);
    if (root && Number(path.split('~').at(-1)) > now) model.promises.countAsHarmed(holder, root);
  }
}

/** The machine is stolen. Within the delete delay, the user goes back to the time before with `recover --at`. */
async function stealOwner(world) {
  const { model, random, timeline, plan, owner } = world;
  const delayMs = DELAYS_MS[plan.deleteDelay];
  if (delayMs === 0) return 'the holders delay no deletion';
  // Holders may thin out roots that stood for less than an hour.
  model.countTroubled();
  await world.runFor(10 * SECOND);
  timeline.skip(HOUR);
  await world.runFor(10 * SECOND);
  const { latestSnapshot } = (await world.check()) ?? {};
  const stolenAt = timeline.elapsedMs;
  const thief = Object.assign(world.newOwnerMachine('thief'), {
    drive: owner.drive.copy(),
    isElsewhere: true,
    hasUpkeep: false,
  });
  for (const holder of world.peers()) countMisdatedRoots(world, holder);
  // A full disk cannot take the root that undoes the theft.
  for (const holder of world.peers()) if (holder.drive.freeBytes < Infinity) model.promises.countAsLost(holder);
  model.writers.noteClone(owner, thief);
  takeOwnerAway(world, false);
  model.isSuspended = true;
  await world.runFor(MINUTE);
  await world.switchOn(thief);
  const harm = await model.writers.whileSucceeding(thief, () => doHarm(world, thief));
  thief.kill();
  timeline.skip(random.fraction() * (delayMs - HOUR / 2));

  const succession = await succeedOwner(
    world,
    (heir) => heir.now() - Math.floor(timeline.elapsedMs - stolenAt) + 30 * SECOND,
  );
  const outcome = await restoreAndResume(world, succession);
  await world.runFor(MINUTE);
  const { history = [] } = (await world.check()) ?? {};
  if (succession.kept.includes(latestSnapshot) && !history.includes(latestSnapshot))
    throw new Violation('comes back', `snapshot ${short(latestSnapshot)} was protected before the theft, and is gone`);
  model.isSuspended = false;
  return `${harm}; ${outcome}`;
}

/** What other machines with the owner's key do: `[weight, step]` by name. */
export const RIVAL_STEPS = {
  'owner is cloned': [1, cloneOwner],
  'copy turns up': [2.5, copyTurnsUp],
  'owner is stolen': [1, stealOwner],
};
