import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseKit } from '../../src/node/kit.js';
import { unwrapRoot } from '../../src/peer/holder.js';
import { recover } from '../../src/recovery/recover.js';
import { checkVersions, pathsOf } from './checkpoints.js';
import { describeClaim } from './claims.js';
import { parseHeldPath } from './holdings.js';
import { Machine, newCall } from './machine.js';
import { byAge } from './margin.js';
import { SeededRandom } from './seeded-random.js';
import { readFiles, treeOf } from './sources.js';
import { Stage } from './stage.js';
import { short, Violation } from './violation.js';
import { Volume } from './volume.js';

// The one question that the verdict is judged by. While the world stands still, its disks are copied, what the verdict
// says may be destroyed is left out, and a real `recover` runs on a new machine, with the last saved kit and nothing else.

/** Puts back what the holder has lost without the owner having had a way to know. */
function undoHiddenHarm({ model, owner }, holder, drive) {
  const hidden = model.holdings.hiddenAt(holder);
  for (const path of drive.filesBelow(`${holder.store}/roots`).keys())
    if (hidden.some(({ id }) => id && id === parseHeldPath(path).root)) drive.tamper(path, undefined);
  for (const { name, id, bytes } of hidden) {
    const path = name ? `${name.slice(0, 2)}/${name}` : `roots/${unwrapRoot(bytes).seq}-${id}~${owner.now()}`;
    drive.tamper(`${holder.store}/${path}`, bytes);
  }
  if (holder.unannouncedConfig) drive.tamper('config.toml', holder.unannouncedConfig);
}

/** Nor can the owner know what another copy of it has written to a holder that it has not asked since. */
function undoHiddenRivals({ model }, holder, drive) {
  for (const path of drive.filesBelow(`${holder.store}/roots`).keys()) {
    const root = model.archive.roots.get(parseHeldPath(path).root);
    if (root && model.isHiddenRival(holder, root)) drive.tamper(path, undefined);
  }
}

/** A copy of the disk that these holders share. Undefined if it is destroyed, and the owner had to reckon with that. */
function driveOf(world, holders, claim) {
  const { holdings, contacts } = world.model;
  const believed = world
    .peers()
    .filter((holder) => holders.includes(holder))
    .filter((holder) => claim.hopesForSilent || !contacts.isSilentFor(holder, world.plan.repairAfterMs));
  const gone = believed.filter((holder) => holdings.driveBeforeEnd(holder));
  const [{ isDestroyed, isFolder, drive: present }] = holders;
  if (isDestroyed && gone.length === 0) return undefined;
  const drive = (gone[0] && !isFolder ? holdings.driveBeforeEnd(gone[0]) : present).copy();
  // The other folders on a disk have gone on since one was erased, so only that one's marker is put back.
  for (const holder of isFolder ? gone : []) {
    const marker = `${holder.store}/holder.json`;
    drive.tamper(marker, holdings.driveBeforeEnd(holder).at(marker));
  }
  for (const holder of believed) undoHiddenHarm(world, holder, drive);
  for (const holder of holders) undoHiddenRivals(world, holder, drive);
  return drive;
}

/** The devices that the claim allows to be destroyed. Where it leaves a choice, some way of being unlucky is drawn. */
function chooseVictims(world, claim, kit, random) {
  const { holdings } = world.model;
  const isTaken = ({ site, device }) =>
    (claim.here && site === 'here') || site === claim.site || (claim.machine && device.isInternal);
  const taken = world.holders.filter(isTaken).map(({ device }) => device);
  const isInKit = ({ id, path }) => kit.peers.some((peer) => peer.id === id) || kit.folders.includes(path);
  const byKit = (holder) => Number(isInKit(holder));
  // Where the claim allows every holder in the kit to go, that is the loss to try.
  const harmOf =
    world.peers().filter(isInKit).length <= claim.holders
      ? byKit
      : random.pick([
          byKit,
          (holder) => Number(isInKit(holder) && !holder.isPassive),
          (holder) => holdings.credible(holder).roots.sort(byAge).at(-1)?.seq ?? -1,
          (holder) => holdings.credible(holder).shards.length,
          () => 0,
        ]);
  const ranked = world
    .peers()
    .filter((holder) => !holdings.isKnownToBeGone(holder) && !taken.includes(holder.device))
    .map((holder) => ({ holder, harm: harmOf(holder) + random.fraction() }))
    .sort((a, b) => b.harm - a.harm);
  return [...taken, ...[...new Set(ranked.map(({ holder }) => holder.device))].slice(0, claim.holders)];
}

/** Switches on a copy of every holder that is left, and plugs the disks that are left into the new machine. */
async function startSurvivors(world, stage, heir, claim, victims) {
  const starts = [];
  for (const device of new Set(world.holders.map((holder) => holder.device))) {
    const holders = world.holders.filter((holder) => holder.device === device);
    const drive = victims.includes(device) ? undefined : driveOf(world, holders, claim);
    if (!drive) continue;
    if (device instanceof Volume)
      stage.volumes.push(Object.assign(new Volume(device.name), { drive, pluggedInto: heir }));
    else
      starts.push(
        Object.assign(new Machine(stage, device.name, device.key), {
          drive,
          clockErrorMs: device.clockErrorMs,
        }).start(),
      );
  }
  await stage.must(Promise.all(starts));
}

/** Undefined if the snapshot came back, and else what happened. */
async function tryToRecover(world, stage, heir, kit, { snapshot: wanted, isToldWhere, checkpointFiles }) {
  const { model } = world;
  const told = isToldWhere ? world.peers().filter((holder) => !model.holdings.isKnownToBeGone(holder)) : [];
  const addresses = told.flatMap(({ address }) => address ?? []);
  const folders = told
    .filter(({ device }) => stage.volumes.some(({ name }) => name === device.name))
    .map(({ path }) => path);
  const options = { ...heir.boot(), kit, addresses, folders, to: stage.newFolder(), filesOnly: false };
  let { result, error } = await stage.attempt(recover(options, newCall()), heir);
  const isPart = result?.checkpoints?.length > 0;
  const recovered = result && treeOf(readFiles(join(result.to, 'autoBackup')));
  if (isPart) checkVersions(world, result.checkpoints[0], recovered);
  if (checkpointFiles !== undefined && !error) {
    const files = pathsOf(recovered).length;
    return isPart && files >= checkpointFiles
      ? undefined
      : `${files} files of a checkpoint's ${checkpointFiles} come back`;
  }
  const promised = wanted && !model.wasFollowed(wanted) ? pathsOf(model.saved.get(wanted) ?? '') : [];
  const missing = isPart && promised.find((path) => !pathsOf(recovered).includes(path));
  if (missing) return `recover brings a checkpoint without ${missing}`;
  // The snapshot beneath a checkpoint must be whole too. And the holders that are left may not have heard yet that the user
  // removed a later snapshot.
  if (isPart || (wanted && result && result.snapshots[0] !== wanted && model.removed.has(result.snapshots[0]))) {
    heir.kill();
    await stage.must(heir.start());
    ({ result, error } = await stage.attempt(
      heir.call('restore', {
        snapshot: wanted ?? heir.node.repository.catalog.snapshots.at(-1)?.id,
        to: stage.newFolder(),
      }),
      heir,
    ));
  }
  if (error) return `recover fails: ${error.message}`;
  const [id] = result.snapshots;
  if (!id || id !== (wanted ?? id)) return `recover brings ${id ? `snapshot ${short(id)}` : 'no snapshot'}`;
  if (result.failedCount > 0) return `${result.failedCount} files are missing. ${result.failed[0].reason}`;
  return treeOf(readFiles(join(result.to, 'autoBackup'))) === model.saved.get(id) ? undefined : 'other files come back';
}

/** @throws Violation unless the claim holds. The world is not changed, and draws nothing from its own randomness. */
export async function rehearse(world, claim, check = 'verdict') {
  const name = world.newName('rehearsal');
  const stage = new Stage(new SeededRandom(`${world.seed} ${name}`), join(world.folder, name));
  stage.timeline.skip(world.timeline.elapsedMs);
  const kit = { ...(await parseKit(Buffer.from(world.kit), 'The kit')), key: world.owner.key };
  const victims = chooseVictims(world, claim, kit, stage.random);
  // The address at which the owner listened belongs to the building.
  const heir = Object.assign(new Machine(stage, 'heir', world.owner.key), { isElsewhere: !!claim.here });
  await startSurvivors(world, stage, heir, claim, victims);
  const problem = await tryToRecover(world, stage, heir, kit, claim);
  rmSync(stage.folder, { recursive: true, force: true });
  world.totals.rehearsals++;
  if (!problem) return;
  const what = claim.snapshot
    ? `snapshot ${short(claim.snapshot)}`
    : claim.checkpointFiles === undefined
      ? 'a snapshot'
      : 'a checkpoint';
  const without = victims.map((device) => device.name).join(' ') || 'no holder';
  throw new Violation(check, `${what} was to survive ${describeClaim(claim)}, and with ${without} gone, ${problem}`);
}
