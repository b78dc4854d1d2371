// What routine work costs as the backup grows to a terabyte, which is 110,000 packs. It needs 8 GB, and takes half an hour.
// Usage, after a build: node bench/terabyte.js [--packs 1100,11000,110000] [--stories routine,half,repair,fire] [--stores DIR]
// With --stores, the made-up stores are kept there for the next run. It must be on the file system of the temporary folder.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { folder, report } from './peer-rig.js';
import { makeStore } from './terabyte/made-up-store.js';
import { RunningStore } from './terabyte/running-store.js';
import * as STORIES from './terabyte/stories.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: { packs: text('1100,11000,110000'), stories: text('routine,half,repair,fire'), stores: text(folder) },
});
const sizes = flags.packs.split(',').map(Number);

/** Each figure: its title, its unit, and the most that it may be at 110,000 packs. */
const atMost = (limit) => () => limit;
const times = (factor, packs) => (figures) => factor * figures[packs];
const ROWS = {
  start: ['Start, until calm', 's', atMost(5)],
  holderStart: ['The same, at a holder', 's', atMost(5)],
  status: ['status', 's', times(2, 1100)],
  saved: ['One saved file', 's', times(2, 1100)],
  holderSaved: ['The same, at a holder', 's', times(2, 1100)],
  idle: ['Resident, idle', 'MB', atMost(200)],
  holderIdle: ['The same, at a holder', 'MB', atMost(130)],
  prune: ['A prune with nothing to do', 's', atMost(5)],
  marking: ['The same, when it must mark', 's', atMost(5)],
  half: ['A prune of half', 's', times(12, 11_000)],
  plan: ['Planning the repair of a lost holder', 's', times(12, 11_000)],
  prunePeak: ['Peak in that marking', 'MB', atMost(450)],
  halfPeak: ['Peak in a prune of half', 'MB', atMost(450)],
  repairPeak: ['Peak in a repair', 'MB', atMost(450)],
  auditPeak: ['Peak in an audit', 'MB', atMost(450)],
  verify: ['verify, of the catalog', 's', atMost(NaN)],
  verifyPeak: ['Peak in that', 'MB', atMost(450)],
  held: ['Longest hold of an event loop', 'ms', atMost(250)],
  firstFile: ['After a fire, until the first file', 's', times(3, 11_000)],
};

const results = Object.fromEntries(Object.keys(ROWS).map((row) => [row, {}]));
for (const packs of sizes) {
  const path = join(flags.stores, `store-${packs}`);
  if (!existsSync(path)) {
    console.error(`Making a store of ${packs} packs`);
    await makeStore(packs, path);
  }
  for (const story of flags.stories.split(',').filter(Boolean)) {
    console.error(`${packs} packs: ${story}`);
    const store = new RunningStore(path);
    for (const [row, figure] of Object.entries(await STORIES[story](store))) results[row][packs] = figure;
    results.held[packs] = Math.max(results.held[packs] ?? 0, store.longestHold.ms);
    await store.remove();
  }
}

const cells = (title, ...values) => title.padEnd(40) + values.map((value) => value.padStart(14)).join('');
console.log(cells('Packs', ...sizes.map(String), 'Target'));
for (const [row, [title, unit, limitOf]] of Object.entries(ROWS)) {
  const figures = results[row];
  if (figures[sizes[0]] === undefined) continue;
  const shown = (figure) => (Number.isNaN(figure) ? '' : `${Number(figure.toPrecision(3))} ${unit}`);
  const limit = limitOf(figures);
  report(cells(title, ...sizes.map((packs) => shown(figures[packs])), shown(limit)), !(figures[110_000] > limit));
}
