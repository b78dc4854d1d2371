import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ownerWithSource } from '../support/backups.js';
import { listingOf, shell } from '../support/file-kinds.js';
import { noise } from '../support/scratch.js';
import { needTools } from '../support/tools.js';

// Few names, so that edits often meet: a file becomes a folder, a link is written over, a linked file changes.
const name = fc.constantFrom('a', 'A', 'a.b', 'a b', '\xff', '\n');
const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => names.join('/'));
const size = fc.oneof(fc.nat(100), fc.nat(70_000), fc.constantFrom(0, 65_536, 2 ** 20, 2 ** 20 + 1));
const kinds = ['write', 'write', 'patch', 'resize', 'folder', 'link', 'hardLink', 'move', 'remove', 'mode', 'time'];
const edit = fc.record({ kind: fc.constantFrom(...kinds), path, pick: fc.nat(999), size });
const history = fc.array(fc.array(edit, { minLength: 3, maxLength: 12 }), { minLength: 2, maxLength: 4 });

const raw = (text) => Buffer.from(text, 'latin1');

function entriesBelow(folder) {
  return fs
    .readdirSync(raw(folder), 'latin1')
    .sort()
    .flatMap((each) => {
      const entry = { at: `${folder}/${each}`, stats: fs.lstatSync(raw(`${folder}/${each}`)) };
      return [entry, ...(entry.stats.isDirectory() ? entriesBelow(entry.at) : [])];
    });
}

/** Makes the folders above a path, and frees its name. */
function clearWay(top, relative) {
  let at = top;
  for (const each of relative.split('/')) {
    if (!fs.lstatSync(raw(at), { throwIfNoEntry: false })?.isDirectory()) {
      fs.rmSync(raw(at), { force: true });
      fs.mkdirSync(raw(at));
    }
    at += `/${each}`;
  }
  remove(at);
  return raw(at);
}

function remove(at) {
  const stats = fs.lstatSync(raw(at), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return void (stats && fs.unlinkSync(raw(at)));
  for (const each of fs.readdirSync(raw(at), 'latin1')) remove(`${at}/${each}`);
  fs.rmdirSync(raw(at));
}

function apply(top, { kind, path, pick, size }) {
  if (kind === 'write') return fs.writeFileSync(clearWay(top, path), noise(size, pick % 3));
  if (kind === 'folder') return fs.mkdirSync(clearWay(top, path));
  if (kind === 'link') return fs.symlinkSync(raw(`nowhere/${path}`), clearWay(top, path));
  const needsFile = ['patch', 'resize', 'hardLink', 'mode'].includes(kind);
  const candidates = entriesBelow(top).filter(({ stats }) => !needsFile || stats.isFile());
  if (candidates.length === 0) return;
  const { at, stats } = candidates[pick % candidates.length];
  if (kind === 'remove') remove(at);
  else if (kind === 'resize') fs.truncateSync(raw(at), size);
  else if (kind === 'mode') fs.chmodSync(raw(at), 0o600 | ((pick * 37) & 0o7177));
  else if (kind === 'time') fs.lutimesSync(raw(at), 0, size * 1000.123);
  else if (kind === 'patch') {
    const fd = fs.openSync(raw(at), 'r+');
    fs.writeSync(fd, noise(20, pick), 0, 20, size % (stats.size + 1));
    fs.closeSync(fd);
  } else {
    (kind === 'move' ? fs.renameSync : fs.linkSync)(raw(at), `${top}/in-transit`);
    fs.renameSync(`${top}/in-transit`, clearWay(top, path));
  }
}

const stateOf = (folder) => [listingOf(folder), shell(folder, 'find . -type f -exec cksum {} + | sort')];

test('random trees under random edits come back identical from every snapshot', async (context) => {
  needTools(context, 'bash', 'find');
  const { grid, owner, restore } = await ownerWithSource();
  const property = fc.asyncProperty(history, async (rounds) => {
    const source = grid.newFolder();
    fs.mkdirSync(source);
    const taken = [];
    for (const edits of rounds) {
      for (const each of edits) apply(source, each);
      const { snapshot, problems } = await owner.call('backup', { paths: [source], allowEmpty: true });
      expect(problems).toEqual([]);
      taken.push({ snapshot, state: stateOf(source) });
    }
    for (const { snapshot, state } of taken) {
      const { to, failed, leftOut } = await restore({ snapshot });
      expect([...failed, ...leftOut]).toEqual([]);
      expect(stateOf(to + source)).toEqual(state);
    }
  });
  const { DIBS_TEST_SEED = 1, DIBS_TEST_RUNS = 10 } = process.env;
  await fc.assert(property, { seed: Number(DIBS_TEST_SEED), numRuns: Number(DIBS_TEST_RUNS) });
});
