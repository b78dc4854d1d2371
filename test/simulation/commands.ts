import { HOUR } from '../../src/base/clock.js';
import { treeOf } from './sources.js';
import { HeldFolder, Volume } from './volume.js';

/**
 * For a command that calls every holder. Returns a function that marks those as known to be gone which left evidence: an
 * ended contract or another key at the address that the owner dials, or a plugged-in disk that has been erased.
 */
export function prepareToShowEnds({ owner, network, model }) {
  const leavesEvidence = (holder) => {
    if (holder.isFolder) return holder.erasedFor === owner && holder.device.pluggedInto === owner;
    const answering = holder.successor ?? holder;
    return answering.isOn && !holder.isPassive && !holder.hasMoved && network.canReach(owner, answering);
  };
  const isShown = (holder) =>
    model.holdings.isGone(holder) && leavesEvidence(holder) && owner.drive.freeBytes === Infinity;
  const before = model.world.peers().filter(isShown);
  return () => before.filter(isShown).forEach((holder) => model.holdings.showEnd(holder));
}

/** What the user types on the owner. Each returns a promise, so that a step can interrupt it or run it beside another. */
export const COMMANDS = {
  async backup({ owner, sources, model, random }, { edits = random.chance(0.9), call = undefined } = {}) {
    if (edits) sources.edit();
    const tree = treeOf(sources.files);
    const { snapshot, protection, canLose } = await owner.call('backup', {}, call);
    model.noteSaved(snapshot, tree);
    return `${snapshot.slice(0, 8)} ${protection} ${canLose}`;
  },

  async prune({ owner }) {
    const { deletedPacks, repackedPacks } = await owner.call('prune');
    return `${deletedPacks} deleted, ${repackedPacks} rewritten`;
  },

  async repair({ owner }) {
    const { refilled, recoded } = await owner.call('repair');
    return `${refilled} refilled, ${recoded} recoded`;
  },

  /** Any audit shows the owner what each holder's list gives away. Only one of every byte is sure to show all. */
  async audit(world, all = world.random.chance(0.7)) {
    const { model, owner } = world;
    const show = new Map(
      world
        .peers()
        .map((holder) => [holder.name, [model.holdings.prepareToShow(holder, !all), model.prepareToShowRoots(holder)]]),
    );
    const showEnds = prepareToShowEnds(world);
    const { holders } = await owner.call('audit', { all });
    showEnds();
    for (const { name, outcome } of holders) {
      if (outcome === 'offline') model.missedAudit.add(world.holders.find((holder) => holder.name === name));
      else for (const each of show.get(name)) each();
    }
    return `${all ? 'all' : 'sample'}: ${holders.map(({ outcome }) => outcome).join(' ')}`;
  },

  async changeSnapshot({ owner, model, random }) {
    const id = random.pick(await owner.call('snapshots'))?.id;
    if (!id) return 'there is none';
    const action = model.pinned.has(id) ? 'unpin' : random.pick(['pin', 'remove']);
    if (action === 'remove') model.removed.add(id);
    model.pinned.delete(id);
    await owner.call('changeSnapshots', { snapshots: [id], action });
    if (action === 'pin') model.pinned.add(id);
    return `${action} ${id.slice(0, 8)}`;
  },
};

export const outcomeOf = ({ isDone, result, error }) =>
  error ? `failed: ${error.message.split('\n')[0]}` : isDone ? result : 'cut short';

/** The user keeps the new kit in place of the last. If the owner cannot note that, the user is told, and keeps the old. */
export async function saveKit(world) {
  const { owner } = world;
  const { text, ways, peers } = await world.must(owner.call('kit'));
  const { error } = await world.attempt(owner.call('kitSaved', { ways }));
  if (!error && (ways.length > 0 || !world.kit)) Object.assign(world, { kit: text, kitWays: ways });
  return error ? 'failed' : peers.join(' ');
}

export function drawSite({ random, plan }, own) {
  return random.chance(plan.crowding) ? random.pick(['here', 'here', 'office']) : own;
}

/** The user says where the holders on a device are, once it has been carried there. */
export async function moveToSite(world, device, site) {
  world.owner.drive.freeBytes = Infinity;
  for (const { id } of world.peers().filter((holder) => holder.device === device))
    await world.attempt(world.owner.call('peerEdit', { peer: id, site }));
  device.site = site;
}

/** A new machine makes a contract with the owner. */
export async function addFriend(world, site = undefined) {
  const { owner } = world;
  const holder = await world.newHolder();
  const terms = { giveBytes: 1e9, getBytes: holder.quotaBytes, lifetimeMs: 100_000 * HOUR };
  const invite = await world.attempt(owner.call('invite', terms));
  const { error } = invite.error
    ? invite
    : await world.attempt(holder.call('join', { code: invite.result.code, passive: holder.isPassive }), holder);
  site ??= drawSite(world, holder.site);
  if (site !== holder.site && world.peers().includes(holder)) await moveToSite(world, holder, site);
  return `${holder.name} at ${holder.site}${holder.isPassive ? ', passive' : ''}${error ? ' failed' : ''}`;
}

function newVolume(world) {
  const { random, volumes, owner } = world;
  const volume = Object.assign(new Volume(`disk${volumes.length + 1}`), { pluggedInto: owner });
  volume.isInternal = !volumes.some(({ isInternal }) => isInternal) && random.chance(0.1);
  if (!volume.isInternal && random.chance(0.4)) volume.site = drawSite(world, volume.name);
  volumes.push(volume);
  return volume;
}

/** A folder becomes a holder. Now and then it is on a disk that has one already. */
export async function addFolder(world, volume = undefined) {
  const { random, holders, owner } = world;
  volume ??=
    (random.chance(0.2) && random.pick(world.volumes.filter(({ pluggedInto }) => pluggedInto === owner))) ||
    newVolume(world);
  const holder = new HeldFolder(`f${holders.length + 1}`, volume, owner.id);
  holders.push(holder);
  const { error } = await world.attempt(owner.call('peerAdd', { folder: holder.path, site: volume.site }));
  const marker = holder.drive.at(`${holder.store}/holder.json`);
  holder.id = marker && JSON.parse(marker).id;
  return `${holder.name} on ${volume.name}${volume.isInternal ? ', internal' : ''} at ${volume.site}${error ? ' failed' : ''}`;
}

export const addHolder = (world) =>
  world.random.chance(world.plan.folderShare) || !world.hasUnusedKey ? addFolder(world) : addFriend(world);
