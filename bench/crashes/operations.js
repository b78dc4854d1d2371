// Each operation is given work to do, and returns `run`, which may be cut short and called again, `check` for after it
// was cut short, and `checkDone` for after it has run to its end.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { folder } from '../peer-rig.js';
import { KEPT } from './backup-on-trial.js';
import { compare, filesBelow } from './source.js';

async function addSnapshot(trial, dice, large) {
  trial.source.edit(dice, large);
  await trial.backUp();
  await trial.untilProtected();
}

async function backup(trial, dice, { large }) {
  trial.source.edit(dice, large);
  return {
    run: () => trial.backUp(),
    check: () => trial.checkClaim(),
    checkDone: () => assert.equal([...trial.snapshots.values()].at(-1), trial.source.version),
  };
}

async function restore(trial, dice, { large, target = folder }) {
  if (large) await addSnapshot(trial, dice, true);
  const [id, version] = large ? [...trial.snapshots].at(-1) : dice.pick([...trial.snapshots]);
  const to = join(target, 'restoring');
  return {
    run: () => trial.restore(id, to),
    check: () => compare(join(to, trial.source.path), version, { partly: true }),
    checkDone() {
      compare(join(to, trial.source.path), version);
      fs.rmSync(to, { recursive: true });
    },
  };
}

/** One holder loses most of its shards, or two do. Until the owner has looked, it cannot know, so no claim is checked. */
async function repair(trial, dice, { large, loser }) {
  if (large) await addSnapshot(trial, dice, true);
  const { packs } = await trial.owner.call('inspect');
  const needed = packs.flatMap(({ kind, layout }) => (kind === 'unneeded' ? [] : layout));
  const losers = new Set([loser ?? dice.pick(trial.holders), dice.pick(trial.holders)]);
  for (const { top } of losers) {
    const shards = filesBelow(join(top, 'held')).filter((path) => needed.includes(basename(path).split('.')[0]));
    for (const path of dice.shuffled(shards).slice(0, Math.ceil(shards.length * 0.75))) fs.rmSync(path);
  }
  return { run: () => trial.owner.call('repair') };
}

async function prune(trial, dice, { large }) {
  if (large) await addSnapshot(trial, dice, true);
  while (trial.snapshots.size <= KEPT) await addSnapshot(trial, dice, false);
  return {
    run: () => trial.prune(),
    check: () => trial.checkClaim(),
    checkDone: async () => assert.equal((await trial.owner.call('snapshots')).length, KEPT),
  };
}

export const OPERATIONS = { backup, restore, repair, prune };

/** After the trouble is over: the operation runs to its end, and the backup is whole again. */
export async function finish(trial, operation) {
  await operation.run();
  await operation.checkDone?.();
  await trial.untilProtected();
  await trial.checkClaim();
}
