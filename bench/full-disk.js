// Fills the owner's disk, a holder's, or a restore's target, before or during each operation. See docs/crashes.md.
// Usage, after a build: node bench/full-disk.js [--rounds 5] [--seed 1] [--type tmpfs|ext4]
import './crashes/own-mounts.js';
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { BackupOnTrial } from './crashes/backup-on-trial.js';
import { Dice } from './crashes/dice.js';
import { finish, OPERATIONS } from './crashes/operations.js';
import { SmallDisk } from './crashes/small-disk.js';
import { folder, report } from './peer-rig.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({ options: { rounds: text('5'), seed: text('1'), type: text('tmpfs') } });
const CASES = [
  ...['owner', 'holder'].flatMap((side) => Object.keys(OPERATIONS).map((name) => ({ side, name }))),
  { side: 'target', name: 'restore' },
];

const trial = new BackupOnTrial();
const [holder] = trial.holders;
const paths = { owner: trial.owner.top, holder: holder.top, target: join(folder, 'target') };
const disks = Object.fromEntries(Object.entries(paths).map(([side, at]) => [side, new SmallDisk(at, values.type)]));
const outcomes = { owner: {}, holder: {}, target: {} };
const starts = { started: 0, refused: 0 };

const hasFullDisk = ({ attention }) => attention.some(({ code }) => code === 'disk-full');

/** Either little room is left beforehand, so that some write is the first to fail, or none from a random moment on. */
async function runUntilFull(operation, disk, dice, large) {
  const isSudden = dice.below(3) === 0;
  disk.fill(isSudden ? 20e6 : dice.size(1000, large ? 10e6 : 100_000));
  const running = operation.run().then(
    () => undefined,
    (error) => error,
  );
  if (isSudden) await pause(dice.below(100)).then(() => disk.fill());
  const error = await running;
  disk.fill();
  return error;
}

/** A daemon that cannot start on a full disk must say why, and start once there is room. */
async function restartWhileFull(machine, disk) {
  await machine.kill();
  disk.fill();
  const error = await machine.run('status').then(
    () => undefined,
    (thrown) => thrown,
  );
  if (error) assert.match(error.message, /the disk is full/);
  starts[error ? 'refused' : 'started']++;
  disk.makeRoom();
  await machine.start();
}

async function attempt({ side, name }, dice) {
  const [disk, machine] = [disks[side], { owner: trial.owner, holder }[side]];
  const large = dice.below(5) === 0;
  const target = side === 'target' ? disk.path : undefined;
  const operation = await OPERATIONS[name](trial, dice, { large, target, loser: holder });
  // With a holder away, a backup needs the outbox too.
  const absent = side === 'owner' && name === 'backup' && dice.below(2) === 0 ? trial.holders.at(-1) : undefined;
  await absent?.kill();

  const error = await runUntilFull(operation, disk, dice, large);
  if (error) {
    const mayFail = side === 'target' || (side === 'owner' && name !== 'restore');
    if (!mayFail) throw error;
    assert.match(error.message, new RegExp(`${disk.path}.*: the disk is full|^This disk has no room for the outbox`));
  }
  const cell = (outcomes[side][name] ??= { failed: 0, finished: 0 });
  cell[error ? 'failed' : 'finished']++;
  await operation.check?.();
  await trial.checkSnapshots();
  await machine?.until('say that its disk is full', hasFullDisk);

  if (machine && dice.below(4) === 0) await restartWhileFull(machine, disk);
  disk.makeRoom();
  await absent?.start();
  await trial.untilConnected();
  await machine?.until('see that there is room', (status) => !hasFullDisk(status));
  // Half the time the daemons are left to mend it by themselves before the command is run again.
  if (dice.below(2) === 0) await trial.untilProtected();
  await finish(trial, operation);
}

let [done, current] = [0];
try {
  // A holder normally keeps `min_free` back. Here it writes until the system refuses.
  // The owner asks its holders for their room at each scan, which is hourly by default.
  await trial.create(new Dice(values.seed), { holders: { min_free: '0' }, owner: { 'watch.rescan': '3s' } });
  for (let round = 0; round < Number(values.rounds); round++) {
    for (current of new Dice(`${values.seed} round ${round}`).shuffled(CASES))
      await attempt(current, new Dice(`${values.seed} ${done++}`));
    console.error(`${done} full disks, ${Math.round(process.uptime())} s`);
  }
  // What was written while the disk was full must still be good when it is read from there.
  for (const machine of [trial.owner, holder]) await machine.kill().then(() => machine.start());
  await trial.untilConnected();
  await trial.checkAtEnd(new Dice(values.seed));
} catch (error) {
  trial.printLogs();
  report(`Seed ${values.seed}, full disk ${done} (${current?.side}, ${current?.name}): ${error.stack}`, false);
}

const cellsOf = (row) => Object.entries(row).map(([name, { failed, finished }]) => [name, `${failed} / ${finished}`]);
console.log('Failed and named the cause / ran to its end:');
console.table(
  Object.fromEntries(Object.entries(outcomes).map(([side, row]) => [side, Object.fromEntries(cellsOf(row))])),
  Object.keys(OPERATIONS),
);
const { restores, claims } = trial.counts;
report(`${done} full disks on ${values.type} in ${Math.round(process.uptime())} s`);
report(`Opening a node on a full disk: ${starts.started} worked, ${starts.refused} failed and named the cause`);
report(`${restores} snapshots compared, ${claims} claims checked`);
process.exit();
