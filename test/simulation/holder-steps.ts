import { DAY, HOUR, MINUTE, SECOND } from '../../src/base/clock.js';
import { outcomeOf, prepareToShowEnds } from './commands.js';
import { Drive } from './drive.js';
import { LIES } from './liar.js';
import { fillDisk, partition, unplug } from './owner-steps.js';
import { configOf } from './plan.js';
import { Volume } from './volume.js';

const isNode = ({ isFolder }) => !isFolder;
const isExternal = ({ device }) => device instanceof Volume && !device.isInternal;

/**
 * A step that befalls one running holder of those that `suits` accepts, and with it any other on its device. Unless the
 * seed is reckless, it spares a grid that has trouble enough. A script may name the holder.
 */
const harm =
  (action, suits = () => true) =>
  async (world, named = undefined) => {
    const { random, plan, model } = world;
    const peers = world.peers();
    const troubled = model.troubled();
    const isSpared = !plan.isReckless && troubled.length >= Math.min(plan.redundantPieces, peers.length - 1);
    const isFit = (holder) => holder.isOn && suits(holder) && !model.holdings.isGone(holder);
    const holder = named ?? random.pick((isSpared ? troubled : peers).filter(isFit));
    if (!holder) return 'nobody';
    model.countTroubled();
    let outcome;
    await model.holdings.suffer(onDevice(world, holder.device), async () => (outcome = await action(holder, world)));
    return `${holder.name} ${outcome ?? ''}`;
  };

const onDevice = ({ holders }, device) => holders.filter((holder) => holder.device === device);

/** Call this just before a holder is gone for good. */
function end({ model }, holder) {
  model.holdings.noteEnd(holder);
  model.countTroubled();
}

/** The same as `harm`, for an end that leaves evidence. The user may look at once, with a `status` that calls the holders. */
const harmOpenly =
  (action, suits) =>
  async (world, named = undefined) => {
    const outcome = await harm(action, suits)(world, named);
    if (!named && world.random.chance(0.4)) return outcome;
    await world.runFor(MINUTE + SECOND);
    const showEnds = prepareToShowEnds(world);
    if (!(await world.attempt(world.owner.call('status'))).error) showEnds();
    return `${outcome}, and the user looks`;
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
  await world.model.holdings.suffer([holder], () => {
    for (const path of present.keys()) holder.drive.tamper(path, undefined);
    for (const [path, bytes] of old) holder.drive.tamper(path, bytes);
  });
  holder.oldFiles = present;
  await world.switchOn(holder);
  return `to ${old.size} files`;
}

export function destroyDevice(world, device) {
  for (const holder of onDevice(world, device)) end(world, holder);
  if (device instanceof Volume) device.unplug(world.random);
  else device.cutPower();
  Object.assign(device, { isDestroyed: true, drive: new Drive(), lie: undefined });
}

const destroy = ({ device }, world) => destroyDevice(world, device);

/** Its user installs dibs anew, so another key answers at its address. */
async function reinstall(holder, world) {
  if (!world.hasUnusedKey) return 'stays';
  await world.model.holdings.suffer([holder], () => destroy(holder, world));
  holder.successor = world.newMachine(`${holder.name}-anew`);
  world.strangers.push(holder.successor);
  await world.install(holder.successor, holder.address);
}

function erase(holder, world) {
  const { owner, timeline, model } = world;
  end(world, holder);
  // Only an owner that has seen the backup on this disk can tell it from another disk at the same path.
  const erasedFor = model.contacts.isInReach(holder) ? owner : undefined;
  Object.assign(holder, { isErased: true, erasedAt: timeline.elapsedMs, erasedFor });
  holder.drive.tamper(holder.store, undefined);
}

/** It listens at a new address. The owner can learn that only from its call. */
async function move(holder, world) {
  await world.switchOff(holder);
  holder.unannouncedConfig ??= holder.drive.at('config.toml');
  Object.assign(holder, { hasMoved: true, address: `${world.newName(holder.name)}.test:6363` });
  holder.drive.tamper('config.toml', Buffer.from(configOf(world.plan, holder.address)));
  await world.switchOn(holder);
}

async function endContract(holder, world) {
  end(world, holder);
  holder.drive.freeBytes = Infinity;
  await world.attempt(holder.call('peerRemove', { peer: world.owner.id }), holder);
  holder.lie = undefined;
}

const byOwner = (method) => async (holder, world) => {
  if (!world.peers().includes(holder)) return 'is no peer';
  world.model.promises.countAsLost(holder);
  return outcomeOf(await world.attempt(world.owner.call(method, { peer: holder.id }).then(() => '')));
};

/** The user drops the peers that will not be back. */
export async function removeGone(world) {
  const gone = world.peers().filter((holder) => world.model.holdings.isGone(holder));
  for (const holder of gone) await world.attempt(world.owner.call('peerRemove', { peer: holder.id }));
  return gone.map(({ name }) => name).join(' ');
}

/** Lines, disks and tempers are mended, and machines are switched on: each with this chance. */
export async function heal(world, chance = 0.8, plugInto = world.owner) {
  const { random, network, owner, holders } = world;
  if (random.chance(chance)) network.partition([]);
  for (const machine of [owner, ...holders.filter(isNode)]) {
    if (machine.isDestroyed || !random.chance(chance)) continue;
    machine.drive.freeBytes = Infinity;
    machine.lie = undefined;
    if (machine === owner) continue;
    await world.switchOn(machine);
    if (machine.ownerAddress === world.address) continue;
    // After a fire, the user tells the friends where to call.
    machine.ownerAddress = world.address;
    await world.attempt(machine.call('peerEdit', { peer: owner.id, addresses: [world.address] }), machine);
  }
  for (const volume of world.volumes) {
    if (volume.isDestroyed || (volume.isInternal && volume.pluggedInto !== owner) || !random.chance(chance)) continue;
    volume.drive.freeBytes = Infinity;
    volume.pluggedInto = plugInto;
  }
  await world.runFor(world.holders.some(({ isPassive }) => isPassive) ? 21_000 : 6000);
}

function jumpClock(world) {
  const { random, owner } = world;
  const machine = random.chance(0.6) ? owner : (random.pick(world.peers().filter(isNode)) ?? owner);
  world.model.countTroubled();
  const isSetRight = machine.clockErrorMs !== 0 && random.chance(0.6);
  machine.clockErrorMs = isSetRight ? 0 : random.pick([-1, 1]) * random.scale(HOUR, 3650 * DAY);
  world.furthestAheadMs = Math.max(world.furthestAheadMs, machine.clockErrorMs);
  if (machine === owner) world.model.contacts.noteClockSet();
  return `${machine.name} is ${(machine.clockErrorMs / DAY).toFixed(1)} days ahead`;
}

/** What happens to holders, lines and clocks: `[weight, step]` by name. */
export const HOLDER_STEPS = {
  'holder stops': [3, harm((holder, world) => world.switchOff(holder), isNode)],
  'holder loses power': [2, harm((holder) => holder.cutPower(), isNode)],
  'holder is destroyed': [2, harm(destroy, ({ device }) => !device.isInternal)],
  'holder leaves': [1, harmOpenly(endContract, isNode)],
  'holder is installed anew': [0.7, harmOpenly(reinstall, isNode)],
  'holder moves': [1.2, harm(move, isNode)],
  'holder is retired': [1, harm(byOwner('peerRetire'))],
  'holder is removed': [0.5, harm(byOwner('peerRemove'))],
  'holder rots': [4, harm(rot)],
  'holder lies': [2, harm((holder, { random }) => (holder.lie = random.pick(LIES)), isNode)],
  'holder rolls back': [1.5, harm(rollBack, isNode)],
  'disk is unplugged': [3, harm(({ device }, world) => void unplug(world, device), isExternal)],
  'disk is erased': [1, harmOpenly(erase, ({ isFolder }) => isFolder)],
  'gone peers are removed': [1.5, removeGone],
  partition: [2, partition],
  'disk fills': [2, fillDisk],
  'clock jumps': [3, jumpClock],
  healing: [10, (world) => heal(world)],
};
