import { DAY, SECOND } from '../../src/base/clock.js';
import { loseSite } from './calm.js';
import { addFolder, addFriend, saveKit } from './commands.js';
import { HOLDER_STEPS } from './holder-steps.js';
import { loseOwner } from './recovery-steps.js';
import { RIVAL_STEPS } from './rival-steps.js';
import { Volume } from './volume.js';

// Five ways in which release 0.1.0 claims more than a recovery would do. They are scripts for the same model that judges
// the seeds: `npm test` has the current build pass them, and the lab has the release fail each with its `check`.

const PLAN = {
  holders: 0,
  hasUpkeep: true,
  hasTightQuotas: false,
  passiveShare: 0,
  crowding: 0,
  redundantPieces: 2,
  outboxBytes: 2e9,
  // The release has no such setting.
  checkpointEvery: undefined,
  limits: {},
};

const friendJoins = (world) => addFriend(world);
const housemateJoins = (world) => addFriend(world, 'here');

function diskJoins(world) {
  world.volumes.push(Object.assign(new Volume(world.newName('disk')), { pluggedInto: world.owner }));
  return addFolder(world, world.volumes.at(-1));
}

const befall = (name, at) => (world) => HOLDER_STEPS[name][1](world, world.holders[at]);

async function weekPasses(world) {
  world.timeline.skip(7 * DAY);
  await world.runFor(10 * SECOND);
}

async function lastDiskIsPluggedIn(world) {
  world.volumes.at(-1).pluggedInto = world.owner;
  await world.runFor(10 * SECOND);
}

const story = (check, script) => ({ check, plan: PLAN, script: script.flat() });
const times = (count, step) => Array(count).fill(step).flat();

export const STORIES = {
  'replaced-machine': story('one writer', [
    [friendJoins, friendJoins, diskJoins, saveKit, 'backup'],
    (world) => loseOwner(world, { turnsUp: true, keepsDisks: true }),
    'backup',
    (world) => RIVAL_STEPS['copy turns up'][1](world, 275),
  ]),
  'destroyed-disks': story('canLose', [
    [...times(3, diskJoins), saveKit, 'backup'],
    [befall('holder is destroyed', 0), befall('holder is destroyed', 1)],
    times(3, [befall('disk is unplugged', 2), weekPasses, lastDiskIsPluggedIn]),
  ]),
  'house-fire': story('any site', [
    [...times(3, housemateJoins), ...times(3, friendJoins), saveKit, 'backup', 'repair'],
    (world) => loseSite(world, 'here'),
  ]),
  'old-kit': story('verdict', [friendJoins, saveKit, friendJoins, friendJoins, 'backup']),
  'ended-contract': story('verdict', [friendJoins, saveKit, diskJoins, befall('holder leaves', 0), 'backup']),
};
