import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { openNode } from '../../src/index.js';
import { ENDINGS, worstOf } from '../../src/operations/ending.js';
import { visit } from '../support/dashboard.js';
import { addJobs } from '../support/jobs.js';
import { User } from '../support/processes.js';
import { noise, shardsBelow } from '../support/scratch.js';
import { backedUp, switchOff } from '../support/upkeep.js';

const QUIET = { daemon: true, settings: { 'watch.quiet': '1h' } };

/** An owner with three holders, and each of the ways in which its user can ask for something. */
async function fronts() {
  const { grid, owner, holders } = await backedUp(3, { owner: QUIET });
  await addJobs(owner, { check: { type: 'admin', action: 'audit' } });
  const user = new User('owner', grid.folder);
  const library = await openNode({ dir: owner.paths.top });
  onTestFinished(() => library.close());
  const { ask } = await visit(owner);
  return {
    grid,
    owner,
    holders,
    library,
    exitCodeOf: async (...args) => (await user.run(...args)).code,
    runOf: async (name) => (await owner.call('jobRun', { name })).outcome,
    async toneOf(method) {
      await ask(method);
      const tone = async () => (await ask('pulse')).value.tasks.at(-1).outcome?.tone;
      await expect.poll(tone).toBeDefined();
      return tone();
    },
  };
}

test('the command, a job and the dashboard read an audit by its one ending', async () => {
  const { owner, holders, exitCodeOf, runOf, toneOf } = await fronts();
  const audit = async () => [await exitCodeOf('audit'), await runOf('check'), await toneOf('audit')];
  expect(await audit()).toEqual([0, 'ok', 'good']);
  await switchOff(owner, holders[0]);
  expect(await audit()).toEqual([3, 'partial', 'warn']);
  await switchOff(owner, holders[1], holders[2]);
  expect(await audit()).toEqual([3, 'failed', 'bad']);
});

test("the library's outcome is the command's exit code", async () => {
  const { grid, owner, holders, library, exitCodeOf } = await fronts();
  const restore = async (...paths) => [
    (await library.restore({ to: grid.newFolder(), paths })).outcome,
    await exitCodeOf('restore', '--to', grid.newFolder(), ...paths.flatMap((path) => ['--path', path])),
  ];
  const backup = async () => [(await library.backup()).outcome, await exitCodeOf('backup')];

  expect(await backup()).toEqual(['done', 0]);
  expect(await restore('photo.raw')).toEqual(['done', 0]);
  expect(await restore('photo.raw', 'no-such-file')).toEqual(['partial', 3]);

  await switchOff(owner, holders[0], holders[1]);
  owner.write({ more: noise(1000, 'more') });
  expect(await backup()).toEqual(['partial', 3]);
  for (const shard of shardsBelow(holders[2].paths.held)) rmSync(shard);
  expect(await restore('photo.raw')).toEqual(['failed', 1]);
});

test('the worst of two endings is no better than either, for any caller', () => {
  const ORDER = {
    outcome: ['done', 'partial', 'failed'],
    run: ['ok', 'partial', 'failed'],
    tone: ['good', 'warn', 'bad'],
  };
  for (const first of Object.keys(ENDINGS)) {
    for (const second of Object.keys(ENDINGS)) {
      for (const [column, order] of Object.entries(ORDER)) {
        const rank = (ending) => order.indexOf(ENDINGS[ending][column]);
        expect(rank(worstOf(first, second)), `${first}, ${second}`).toBe(Math.max(rank(first), rank(second)));
      }
    }
  }
});
