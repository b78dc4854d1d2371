import { DAY, SECOND } from '../../src/base/clock.js';
import { Interrupted } from '../../src/base/errors.js';
import { COMMANDS, outcomeOf } from './commands.js';
import { newCall } from './machine.js';
import { Violation } from './violation.js';

/** Ways to stop a backup that lose nothing of what it has read. Each is given the controller of its call. */
const GENTLE_STOPS = {
  cancel: (world, controller) => controller.abort(new Interrupted()),
  pause: (world) => world.attempt(world.owner.call('pause')),
};

const checkpointOf = (report) => report?.backups[0]?.checkpoint;

/** Starts a backup, and stops it after some changes to the disks. Returns whether it had ended by then. */
async function backUpForAWhile(world, stopName) {
  const { random, owner } = world;
  const controller = new AbortController();
  const work = world.follow(
    COMMANDS.backup(world, { edits: false, call: { ...newCall(), signal: controller.signal } }),
  );
  const stopAt = world.diskStages + random.scale(2, 30 + 30 * world.peers().length);
  await world.runUntil(() => work.isDone || world.diskStages >= stopAt);
  await world.check();
  if (work.isDone) return true;
  world.totals.strikes++;
  if (stopName === 'power cut') {
    await world.crashOwner('cutPower');
    return false;
  }
  await GENTLE_STOPS[stopName](world, controller);
  await world.runUntil(() => work.isDone);
  if (random.chance(0.5)) await world.switchOff(owner).then(() => world.switchOn(owner));
  return !work.error;
}

/** A backup of many new files is stopped again and again. Days pass in between, each with a prune. */
export async function longBackup(world, stops = world.random.between(1, 5), ways = ['cancel', 'pause', 'power cut']) {
  const { random, owner, sources } = world;
  const said = [];
  sources.addMany();
  for (let stop = 1; stop <= stops; stop++) {
    const stopName = random.pick(ways);
    const hasEnded = await backUpForAWhile(world, stopName);
    if (stopName === 'pause') await world.attempt(owner.call('resume'));
    if (hasEnded) return `${said.join(', ')}; it ended`;
    const earlier = await world.check();
    const before = checkpointOf(earlier);
    world.model.countTroubled();
    world.timeline.skip(random.scale(SECOND, 2 * DAY));
    await world.attempt(COMMANDS.prune(world));
    const report = await world.check();
    const after = checkpointOf(report);
    // The power may have failed just after the snapshot was made, and before the cache had it.
    if (before && !after && report?.history.some((id) => !earlier.history.includes(id)))
      return `${said.join(', ')}; it ended`;
    // A checkpoint that had been left for a month may go at any prune.
    if (before && !after && Date.parse(before.time) > owner.now() - 29 * DAY && report && !owner.node.grid.conflict)
      throw new Violation('checkpoint', `a prune has dropped the checkpoint of ${before.time}`);
    said.push(`${stopName} at ${after?.files ?? 'no'} files`);
    if (random.chance(0.2)) sources.edit();
  }
  const last = random.chance(0.7) ? outcomeOf(await world.attempt(COMMANDS.backup(world, { edits: false }))) : 'left';
  return `${said.join(', ')}; ${last}`;
}
