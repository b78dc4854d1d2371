import { DAY, HOUR, SECOND } from '../../src/base/clock.js';
import { addHolder, COMMANDS, moveToSite, outcomeOf, saveKit } from './commands.js';
import { KeyValueLog } from './key-values.js';
import { longBackup } from './long-backup.js';
import { MOST_NODES } from './plan.js';
import { loseOwner, takeOverIfStopped } from './recovery-steps.js';

/** Faults that strike in the middle of work. Each returns where. */
const STRIKES = {
  'power cut': (world) => world.crashOwner('cutPower'),
  kill: (world) => world.crashOwner('kill'),
  'total loss': loseOwner,
  'power cut of a holder'(world) {
    const holder = world.random.pick(world.peers().filter(({ node }) => node));
    if (!holder) return;
    holder.cutPower();
    return holder.name;
  },
  partition: (world) => partition(world),
  'unplugged disk': (world) => unplug(world, world.random.pick(world.volumes)),
  'full disk': (world) => fillDisk(world),
};

export function partition({ network, random, model, holders }) {
  model.countTroubled();
  const share = random.pick([0.2, 0.5, 1]);
  const apart = holders.filter(({ isFolder }) => !isFolder && random.chance(share));
  network.partition(apart);
  model.countTroubled();
  return apart.map(({ name }) => name).join(' ');
}

export function unplug({ model, random }, volume) {
  if (!volume || volume.isInternal) return 'there is none';
  model.countTroubled();
  volume.unplug(random);
  return volume.name;
}

export function fillDisk(world) {
  const { random, owner } = world;
  const machine = random.chance(0.4) ? owner : (random.pick(world.peers()) ?? owner);
  machine.drive.freeBytes = random.scale(1, 50_000);
  return `${machine.name} has ${machine.drive.freeBytes} bytes`;
}

/** Returns whether the fault came before `isOver`. It comes after a random number of changes to any disk. */
async function strikeDuring(world, isOver, drawStages = world.random.scale) {
  const { random, totals } = world;
  const strikeAt = world.diskStages + drawStages(2, 15 + 18 * world.peers().length);
  await world.runUntil(() => isOver() || world.diskStages >= strikeAt);
  // The verdict must be true in the middle of work too.
  await world.check();
  const strike = random.weighted([
    [6, 'power cut'],
    [1, 'kill'],
    [1, 'total loss'],
    [2, 'power cut of a holder'],
    [1, 'partition'],
    [1, 'unplugged disk'],
    [1, 'full disk'],
  ]);
  const when = isOver() ? 'after it' : 'in the middle';
  if (!isOver()) totals.strikes++;
  return `${strike} ${when} ${(await STRIKES[strike](world)) ?? ''}`.trim();
}

const command = (name) => async (world) => {
  const outcome = outcomeOf(await world.attempt(COMMANDS[name](world)));
  await world.check();
  return outcome;
};

const interrupted = (name) => async (world) => {
  const work = world.follow(COMMANDS[name](world));
  const strike = await strikeDuring(world, work.isOver, name === 'backup' ? world.random.between : undefined);
  await world.runUntil(work.isOver);
  return `${strike}; ${outcomeOf(work)}`;
};

async function sideBySide(world) {
  const names = world.random.pick([
    ['prune', 'backup'],
    ['backup', 'prune'],
    ['repair', 'prune'],
    ['backup', 'repair'],
  ]);
  const first = world.follow(COMMANDS[names[0]](world));
  await world.runFor(world.random.scale(1, 2 * SECOND));
  const second = world.follow(COMMANDS[names[1]](world));
  await world.runUntil(() => first.isDone && second.isDone);
  return `${names[0]} ${outcomeOf(first)}; ${names[1]} ${outcomeOf(second)}`;
}

async function timePasses(world) {
  const { random, timeline } = world;
  const ms = random.chance(0.5) ? random.between(30 * DAY, 400 * DAY) : random.scale(HOUR, 30 * DAY);
  world.model.countTroubled();
  timeline.skip(ms);
  const end = timeline.elapsedMs + 4 * SECOND;
  const strike =
    world.plan.hasUpkeep && random.chance(0.2) ? await strikeDuring(world, () => timeline.elapsedMs > end) : '';
  await world.runFor(3 * SECOND);
  // For a while after it wakes, the daemon waits for absent holders before it repairs.
  if (world.plan.hasUpkeep && random.chance(0.3)) await world.runFor(90 * SECOND);
  return `${(ms / DAY).toFixed(1)} days ${strike}`;
}

/** The cache is deleted, or an old copy of it is put back. */
async function loseCache(world) {
  const { owner, model, random } = world;
  await world.switchOff(owner);
  const cache = owner.drive.at('db');
  const old = random.chance(0.5) && owner.oldCache;
  owner.oldCache = cache.keyValues.values;
  cache.keyValues = new KeyValueLog(old || undefined);
  model.noteLostNotes(!!old);
  await world.switchOn(owner);
  await world.check();
  return old ? 'an old copy' : 'deleted';
}

async function join(world) {
  const living = world.holders.filter(({ isDestroyed }) => !isDestroyed);
  if (living.length + 1 >= MOST_NODES) return 'the grid is full';
  const outcome = await addHolder(world);
  return world.random.chance(0.5) ? outcome : `${outcome}; a kit with ${await saveKit(world)}`;
}

/** A holder is carried to another site.  */
async function changeSite(world) {
  const { random } = world;
  const holder = random.pick(world.peers().filter(({ device }) => !device.isInternal));
  if (!holder) return 'nobody';

  await moveToSite(world, holder.device, random.pick(['here', 'here', 'office', holder.device.name]));
  return `${holder.name} is at ${holder.site}`;
}

/** What the user does, and what happens to the owner's machine: `[weight, step]` by name. */
export const OWNER_STEPS = {
  backup: [16, command('backup')],
  prune: [5, command('prune')],
  repair: [4, command('repair')],
  audit: [4, command('audit')],
  'pin or remove': [2, command('changeSnapshot')],
  'interrupted backup': [7, interrupted('backup')],
  'long backup': [2.5, longBackup],
  'interrupted prune': [5, interrupted('prune')],
  'interrupted repair': [2, interrupted('repair')],
  'side by side': [3, sideBySide],
  'time passes': [14, timePasses],
  'owner restarts': [1, (world) => world.switchOff(world.owner).then(() => world.switchOn(world.owner))],
  'owner loses power': [1, (world) => world.crashOwner('cutPower')],
  'cache is lost': [2, loseCache],
  'peer joins': [3.5, join],
  'kit is saved': [1.5, saveKit],
  'site changes': [2, changeSite],
  resume: [2.5, (world) => takeOverIfStopped(world, world.random.pick(['this', 'other']))],
};
