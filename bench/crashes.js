// Kills the owner or a holder at random moments of backup, restore, repair and prune. See docs/crashes.md.
// Usage, after a build: node bench/crashes.js [--kills 200] [--seed 1]
import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { BackupOnTrial } from './crashes/backup-on-trial.js';
import { Dice } from './crashes/dice.js';
import { finish, OPERATIONS } from './crashes/operations.js';
import { report } from './peer-rig.js';

const { values } = parseArgs({
  options: { kills: { type: 'string', default: '200' }, seed: { type: 'string', default: '1' } },
});
const KILLS_BETWEEN_KITS = 10;
const CASES = ['owner', 'holder'].flatMap((side) => Object.keys(OPERATIONS).map((name) => ({ side, name })));

const trial = new BackupOnTrial();
const table = { owner: {}, holder: {} };
/** How long each kind of work took when it last ran through. It grows with each hit, so the last moments get kills too. */
const spansMs = new Map();
const landings = { late: 0, backupsCommitted: 0 };

/** Returns whether the operation was still under way when the victim had died. */
async function attempt({ side, name }, dice, withKit) {
  const large = dice.below(10) === 0;
  const victim = side === 'owner' ? trial.owner : dice.pick(trial.holders);
  const operation = await OPERATIONS[name](trial, dice, { large });
  const kind = `${name} ${large}`;
  const spanMs = spansMs.get(kind);
  const startedAt = performance.now();
  let outcome;
  const running = operation.run().then(
    () => (outcome = { tookMs: performance.now() - startedAt }),
    (error) => (outcome = { error }),
  );
  await (spanMs ? Promise.race([running, pause(2 + dice.fraction() * spanMs)]) : running);
  if (outcome?.error) throw outcome.error;
  if (!outcome) await victim.kill();
  const wasUnderWay = outcome?.tookMs === undefined;
  const { error, tookMs } = await running;
  const isHit = side === 'owner' ? !!error : wasUnderWay;
  spansMs.set(kind, isHit ? spanMs * 1.15 : tookMs);
  if (error && side === 'owner') assert.match(error.message, /^The daemon ended before it had finished/);
  else if (error) throw error;

  if (!victim.isRunning) {
    // Two holders lack shards during a repair, so a third cannot be spared.
    const isNeeded = side === 'holder' && name === 'repair';
    if (isNeeded) await victim.start();
    if (withKit && isHit) await trial.fetchWithKit();
    if (!isNeeded) await victim.start();
    await trial.untilConnected();
  }
  await operation.check?.();
  const known = trial.snapshots.size;
  if (isHit) await trial.checkSnapshots();
  landings.backupsCommitted += trial.snapshots.size - known;
  await finish(trial, operation);
  return isHit;
}

let [kills, round] = [0, 0];
try {
  await trial.create(new Dice(values.seed));
  for (let due = []; kills < Number(values.kills); round++) {
    const dice = new Dice(`${values.seed} ${round}`);
    if (due.length === 0) due = dice.shuffled(CASES);
    const [{ side, name }] = due;
    if (!(await attempt(due[0], dice, (kills + 1) % KILLS_BETWEEN_KITS === 0))) {
      landings.late++;
      continue;
    }
    due.shift();
    table[side][name] = (table[side][name] ?? 0) + 1;
    if (++kills % KILLS_BETWEEN_KITS === 0) console.error(`${kills} kills, ${Math.round(process.uptime())} s`);
  }
  await trial.checkAtEnd(new Dice(values.seed));
} catch (error) {
  trial.printLogs();
  report(`Seed ${values.seed}, round ${round}, after ${kills} kills: ${error.stack}`, false);
}

console.table(table, Object.keys(OPERATIONS));
const { restores, claims, recoveries } = trial.counts;
report(`${kills} kills in ${Math.round(process.uptime())} s; ${landings.late} more runs ended before a kill landed`);
report(`${landings.backupsCommitted} of the owner's interrupted backups had made their snapshot`);
report(`${restores} snapshots compared, ${claims} claims checked, ${recoveries} recoveries from the kit`);
process.exit();
