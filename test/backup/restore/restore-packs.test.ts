import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { RestorePlan } from '../../../src/backup/restore/restore-plan.js';
import { Interrupted } from '../../../src/base/errors.js';
import { LIMITS } from '../../../src/base/limits.js';
import { PackUnavailable } from '../../../src/base/pack-store.js';
import { patch } from '../../simulation/steady-process.js';
import { dataPacksOf, ownerWithSource, tarOf, watchFetches } from '../../support/backups.js';
import { mount, shell } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { hashTree, noise, writeTree } from '../../support/scratch.js';
import { needRoot, needTools } from '../../support/tools.js';

/** Seven packs, which the order of names goes through twice, and a file with a piece in each. */
async function scattered(holderCount = 1) {
  const setup = await ownerWithSource({}, holderCount);
  for (let day = 0; day < 7; day++) {
    writeTree(setup.source, { [`a${day}`]: `a${day}`, [`b${day}`]: `b${day}` });
    fs.appendFileSync(join(setup.source, 'log'), noise(1_100_000, day));
    await setup.backUp();
  }
  const packs = dataPacksOf(setup.owner);
  expect(packs).toHaveLength(7);
  return { ...setup, packs, original: hashTree(setup.source) };
}

test('each pack is fetched once, and only if it is needed', async (context) => {
  needTools(context, 'tar');
  const { grid, owner, source, restore, packs, original } = await scattered();
  const fetched = watchFetches(owner);
  expect(hashTree((await restore()).copy)).toEqual(original);
  expect(fetched.splice(0).sort()).toEqual(packs.toSorted());

  const unpacked = grid.newFolder();
  shell(unpacked, 'tar -x', { input: (await tarOf(owner)).archive });
  expect(hashTree(join(unpacked, source))).toEqual(original);
  expect(fetched.splice(0).sort()).toEqual(packs.toSorted());
  expect(fs.readdirSync(owner.paths.scratch)).toEqual([]);

  await restore({ patterns: ['?3'] });
  await owner.call('cat', { path: join(source, 'b5') });
  expect(fetched).toEqual([packs[3], packs[5]]);
});

test('a holder that never answers is overtaken, and then passed over', async () => {
  const { owner, restore, original } = await scattered(4);
  let asked = 0;
  owner.node.grid.inventory.roster.members[0].holder.get = (_, signal) => {
    asked++;
    return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  };
  expect(hashTree((await restore()).copy)).toEqual(original);
  expect(asked).toBeGreaterThan(0);
  expect(asked).toBeLessThan(7);
});

test('an interrupted restore shows only whole files, and the next fetches only the rest', async () => {
  const { grid, owner, source, restore, packs, original } = await scattered();
  const to = grid.newFolder();
  const controller = new AbortController();
  watchFetches(owner, async (pack) => {
    if (packs.indexOf(pack) < 3) return;
    await expect.poll(() => ['a0', 'a1', 'a2'].every((name) => fs.existsSync(join(to, source, name)))).toBe(true);
    controller.abort(new Interrupted());
  });
  await expect(restore({ to }, recordingCall({ signal: controller.signal }))).rejects.toThrow(Interrupted);
  const visible = Object.entries(hashTree(join(to, source))).filter(([name]) => !name.startsWith('.dibs-part-'));
  expect(visible).toEqual(Object.entries(original).filter(([name]) => /[012]/.test(name)));

  const fetched = watchFetches(owner);
  expect(hashTree((await restore({ to })).copy)).toEqual(original);
  expect(fetched.sort()).toEqual(packs.slice(3).sort());
});

test('without one pack all else is restored, and the lost files are listed', async () => {
  const { owner, source, restore, packs, original } = await scattered();
  watchFetches(owner, (pack) => (pack === packs[2] ? Promise.reject(new PackUnavailable([])) : undefined));
  const { copy, failed } = await restore();
  expect(failed.map(({ path }) => path.replace(copy, ''))).toEqual(['/a2', '/b2', '/log']);
  expect(hashTree(copy)).toEqual({ ...original, a2: undefined, b2: undefined, log: undefined });

  const { archive: input, failed: leftOut } = await tarOf(owner, { patterns: ['[ab][12]'], stripPrefix: source });
  expect(leftOut.map(({ path }) => path)).toEqual(['a2', 'b2']);
  expect(shell(source, 'tar -t', { input })).toBe('a1\nb1\n');
  // What has gone down a pipe cannot be taken back.
  await expect(tarOf(owner)).rejects.toThrow(/ends in the middle of .*log/);
});

test('a full disk stops the restore, damages nothing, and it finishes when there is room', async (context) => {
  needRoot(context);
  const { grid, source, backUp, restore } = await ownerWithSource({ a: 'a', b: noise(9e5, 1), c: noise(6e6, 2) });
  await backUp();
  const original = hashTree(source);
  const to = grid.newFolder();
  mount(context, to, 'tmpfs', 'size=512k');
  const before = hashTree(writeTree(to, { b: 'precious', c: 'precious too' }));
  const flags = { to, stripPrefix: source, replace: 'always' };
  await expect(restore(flags)).rejects.toThrow(/the disk is full.*\n.*run the same command again/);
  expect({ a: original.a, ...hashTree(to) }).toEqual({ a: original.a, ...before });
  shell(source, `mount -o remount,size=16m ${to}`);
  await restore(flags);
  expect(hashTree(to)).toEqual(original);
});

test('a large restore writes files while it is still planning, and goes back to a pack that a later file needs', async () => {
  onTestFinished(patch(LIMITS, { packsBeforeHeadStart: 0 }));
  const { owner, restore, original, packs } = await scattered();
  // Planning this is over long before any pack could come, so each entry waits for the pack that is on its way.
  const { repository } = owner.node;
  const [fetch, add] = [repository.fetch.bind(repository), RestorePlan.prototype.add];
  const fetches = [];
  repository.fetch = (...args) => fetches[fetches.push(fetch(...args)) - 1];
  async function addLate(...args) {
    await Promise.all(fetches);
    return add.apply(this, args);
  }
  onTestFinished(patch(RestorePlan.prototype, { add: addLate }));
  expect(hashTree((await restore()).copy)).toEqual(original);
  expect(fetches.length).toBeGreaterThan(packs.length);
});
