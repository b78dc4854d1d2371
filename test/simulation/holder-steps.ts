import { DAY, HOUR } from '../../src/base/clock.js';
import { outcomeOf } from './commands.js';
import { Drive } from './drive.js';
import { LIES } from './liar.js';
import { fillDisk, partition } from './owner-steps.js';

/** A step that befalls one running holder. Unless the seed is reckless, it spares a grid that has trouble enough. */
const harm =
  (action, { losesNothing = false } = {}) =>
  async (world) => {
    const { random, plan, model } = world;
    const peers = world.peers();
    const troubled = model.troubled();
    const isSpared = !plan.isReckless && troubled.length >= Math.min(plan.redundantPieces, peers.length - 1);
    const holder = random.pick((isSpared ? troubled : peers).filter(({ node }) => node));
    if (!holder) return 'nobody';
    if (!losesNothing) model.countAsLost(holder);
    let outcome;
    await model.holdings.suffer(holder, async () => (outcome = await action(holder, world)));
    return `${holder.name} ${outcome ?? ''}`;
  };

function rot(holder, { random, model }) {
  const share = random.pick([0.1, 0.5, 1]);
  const files = [...model.holdings.filesOf(holder)].filter(() => random.chance(share));
  const vanishes = random.chance(0.4);
  for (const [path, bytes] of files) {
    const damaged = Buffer.from(bytes);
    damaged[random.between(0, bytes.length - 1)] ^= 1 << random.between(0, 7);
    holder.drive.tamper(path, vanishes ? undefined : damaged);
  }
  return `${files.length} files ${vanishes ? 'vanish' : 'rot'}`;
}

/** Its user puts back what `held/` had when the holder joined, or when this last happened. */
async function rollBack(holder, world) {
  await world.switchOff(holder);
  const [old, present] = [holder.oldFiles ?? new Map(), world.model.holdings.filesOf(holder)];
  await world.model.holdings.suffer(holder, () => {
    for (const path of present.keys()) holder.drive.tamper(path, undefined);
    for (const [path, bytes] of old) holder.drive.tamper(path, bytes);
  });
  holder.oldFiles = present;
  await world.switchOn(holder);
  return `to ${old.size} files`;
}

function destroy(holder) {
  holder.cutPower();
  Object.assign(holder, { isDestroyed: true, drive: new Drive(), lie: undefined });
}

async function endContract(holder, world) {
  holder.drive.freeBytes = Infinity;
  await world.attempt(holder.call('peerRemove', { peer: world.owner.id }), holder);
  Object.assign(holder, { hasLeft: true, lie: undefined });
}

const byOwner = (method) => async (holder, world) => {
  if (!world.peers().includes(holder)) return 'is no peer';
  return outcomeOf(await world.attempt(world.owner.call(method, { peer: holder.id }).then(() => '')));
};

/** The user drops the peers that will not be back. */
export async function removeGone(world) {
  const gone = world.peers().filter(({ isDestroyed, hasLeft }) => isDestroyed || hasLeft);
  for (const holder of gone) {
    world.model.countAsLost(holder);
    await byOwner('peerRemove')(holder, world);
  }
  return gone.map(({ name }) => name).join(' ');
}

/** Lines, disks and tempers are mended, and machines are switched on: each with this chance. */
export async function heal(world, chance = 0.8) {
  const { random, network, owner, holders } = world;
  if (random.chance(chance)) network.partition([]);
  for (const machine of [owner, ...holders]) {
    if (machine.isDestroyed || !random.chance(chance)) continue;
    machine.drive.freeBytes = Infinity;
    machine.lie = undefined;
    if (machine !== owner) await world.switchOn(machine);
  }
  await world.runFor(world.holders.some(({ isPassive }) => isPassive) ? 21_000 : 3000);
}

function jumpClock(world) {
  const { random, owner } = world;
  const machine = random.chance(0.6) ? owner : (random.pick(world.peers()) ?? owner);
  const isSetRight = machine.clockErrorMs !== 0 && random.chance(0.6);
  machine.clockErrorMs = isSetRight ? 0 : random.pick([-1, 1]) * random.scale(HOUR, 3650 * DAY);
  world.furthestAheadMs = Math.max(world.furthestAheadMs, machine.clockErrorMs);
  if (machine === owner) world.model.forgetAbsences();
  return `${machine.name} is ${(machine.clockErrorMs / DAY).toFixed(1)} days ahead`;
}

/** What happens to holders, lines and clocks: `[weight, step]` by name. */
export const HOLDER_STEPS = {
  'holder stops': [3, harm((holder, world) => world.switchOff(holder), { losesNothing: true })],
  'holder loses power': [2, harm((holder) => holder.cutPower(), { losesNothing: true })],
  'holder is destroyed': [1.5, harm(destroy)],
  'holder leaves': [0.7, harm(endContract)],
  'holder is retired': [1, harm(byOwner('peerRetire'))],
  'holder is removed': [0.5, harm(byOwner('peerRemove'))],
  'holder rots': [4, harm(rot)],
  'holder lies': [2, harm((holder, { random }) => (holder.lie = random.pick(LIES)))],
  'holder rolls back': [1.5, harm(rollBack)],
  'gone peers are removed': [1.5, removeGone],
  partition: [2, partition],
  'disk fills': [2, fillDisk],
  'clock jumps': [3, jumpClock],
  healing: [9, heal],
};
